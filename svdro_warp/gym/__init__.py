"""Any scene with a task as a Gymnasium environment. Importing this registers `svdro_warp/Scene-v0`."""

from svdro_warp.gym.environments import ENVIRONMENT_ID, SceneEnv, SceneVectorEnv

__all__ = ["ENVIRONMENT_ID", "SceneEnv", "SceneVectorEnv"]
