"""The parameter sets under which a poke is judged."""

import numpy as np

from svdro_warp.scene import Scene

ROWS = 6
# Tipping and rolling hang on a contact more finely than any model knows it. So each row has these multiples.
_TIP, _FLOOR = np.array([[1, 1, 0.72, 1.2, 0.82, 1], [1, 0.72, 1, 1.2, 0.82, 1]])
_ROLLING = np.array([1, 1, 0.5, 1.5, 0.5, 0.75])
# A default contact sinks in under a finger's press, and so gives an edge a foot that hard things do not have.
_HARDNESS = np.array([20, 20, 20, 20, 20, 1])


class Doubts:
    """`names` begins with the uncertain parameters, and `stated` has the scene's value of each."""

    def __init__(self, scene: Scene, body: str, tools: list[int]) -> None:
        multiples, hidden, floors = {}, [f"{body}.mass"], list[str]()
        for contact in (contact for contact in scene.contacts if body in contact.between):
            at_finger, name = any(scene.body_names[k] in contact.between for k in tools), contact.name
            (hidden if at_finger else floors).append(f"{name}.friction")
            multiples[f"{name}.friction"] = _TIP if at_finger else _FLOOR
            multiples |= {f"{name}.stiffness": _HARDNESS, f"{name}.damping": _HARDNESS**0.5}
            if contact.rolling_friction:
                multiples[f"{name}.rolling_friction"] = _ROLLING
        self.names = list(dict.fromkeys([*scene.uncertain, *multiples]))
        self.stated = np.array([scene.parameters[name] for name in self.names])
        self._multiples = np.transpose([multiples.get(name, np.ones(ROWS)) for name in self.names])
        # A camera does not show how hard a finger presses, so a body that tips misleads the belief on these.
        self._hidden, self._floors = np.isin(self.names, hidden), np.isin(self.names, floors)
        self._typical, rng = self.stated.copy(), np.random.default_rng(0)
        for column, prior in enumerate(scene.uncertain.values()):
            self._typical[column] = np.median(prior.sample(rng, 200, 0.0))

    def believed(self, particles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(ROWS, names): the typical particle, and some of the others."""
        others = np.resize(rng.permutation(len(particles) - 1) + 1, ROWS - 1)
        return np.hstack([particles[[0, *others]], np.tile(self.stated[particles.shape[1] :], (ROWS, 1))])

    def doubted(self, rows: np.ndarray, grip: float) -> np.ndarray:
        """Those rows for a body that tips or rolls, on a floor with `grip` times their friction."""
        return np.where(self._hidden, self._typical, rows) * self._multiples * grip**self._floors
