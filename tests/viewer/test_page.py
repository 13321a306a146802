"""`svdro view` as a process, visited by a client that draws nothing."""

import gzip
import os
import shutil
import signal
import socket
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from viewer.page_client import PageClient, open_socket, svdro_view
from websockets.exceptions import InvalidStatus

from svdro_warp.cli import main
from svdro_warp.cli.view import open_page
from svdro_warp.scene import load_scene
from svdro_warp.viewer.address import Address
from svdro_warp.viewer.messages import Snapshot

RELEASED_RUN = Path(__file__).parents[1] / "release" / "v0.1.0" / "stored" / "run"


@pytest.fixture(scope="module")
def served(puck_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("view")
    with svdro_view(puck_file, cwd=folder) as (process, url):
        children = psutil.Process(process.pid).children()
        yield process, url, folder
    assert process.returncode == 0
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=2)[1])


@pytest.fixture
def client(served):
    with closing(PageClient(served[1])) as client:
        client.set("Run", "Pause")
        client.wait_for(lambda: "Paused" in client.text)
        client.set("Discard the settings")
        client.wait_for(lambda: client.time == 0 and "Starting" not in client.text)
        yield client


def position(client, node):
    return client.nodes.get(node, {}).get("position", (0.0, 0.0, 0.0))


def is_at(client, node, place, within=1e-6):
    return np.linalg.norm(np.subtract(position(client, node)[:2], place)) < within


def drag(client, node, start, end, modifier=None):
    """The client's camera looks straight down."""
    for phase in ("start", "update", "end"):
        client.send(
            "SceneNodeDragMessage",
            **{"phase": phase, "name": node, "instance_index": None, "button": "left", "modifier": modifier},
            **{"start_position": start, "end_position": end},
            **{"start_screen_pos": (0.0, 0.0), "end_screen_pos": (0.0, 0.0)},
        )


def error_of(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["view", *map(str, arguments)])
    assert ended.value.code == 2
    return capsys.readouterr().err


def test_dragging_the_handle_moves_the_goal_and_the_puck_follows(client):
    client.send(
        "TransformControlsUpdateMessage", name="/goal_0_handle", wxyz=(1, 0, 0, 0), position=(0, -0.2, 0)
    )
    client.wait_for(
        lambda: is_at(client, "/goal_0", (0, -0.2)) and client.find("Goal y (m)")["value"] == "-0.2"
    )
    client.set("Run", "Play")
    client.wait_for(lambda: "At the goal" in client.text and is_at(client, "/bodies/0", (0, -0.2), 0.02))
    assert client.nodes["/paths/0"]["visible"]
    for title in ("Distance to the goal (cm)", "Planning time (ms)", "<b>puck</b>.mass (kg)"):
        assert client.find(title)["visible"]


def test_the_mouse_moves_turns_and_shoves_an_object(client):
    drag(client, "/bodies/1/0", (0.0, 0.4, 0.04), (0.3, 0.4, 0.04), "shift")
    client.wait_for(lambda: is_at(client, "/bodies/1", (0.3, 0.4)))
    drag(client, "/bodies/1/0", (0.34, 0.4, 0.04), (0.3, 0.6, 0.04), "cmd/ctrl")
    turned = pytest.approx([0.5**0.5, 0, 0, 0.5**0.5])
    client.wait_for(lambda: client.nodes["/bodies/1"].get("wxyz") == turned)
    drag(client, "/bodies/1/0", (0.3, 0.4, 0.04), (0.3, 0.5, 0.04))
    client.set("Run", "Play")
    client.wait_for(lambda: is_at(client, "/bodies/1", (0.3, 0.4 + 0.5**2 / (2 * 0.3 * 9.81)), 0.004))


def test_the_panel_steps_fires_events_and_saves_its_sliders(client, served):
    client.set("Run", "Step")
    client.wait_for(lambda: client.time == 0.05)
    client.set("0.1 kg added to box")
    client.wait_for(lambda: client.find("box.mass (kg)")["value"] == "0.3")
    client.wait_for(lambda: client.nodes["/bodies/1/liquid_0"]["visible"])
    typed = {"floor.friction": "1.7", "position, at the end": "50", "Accepted risk (%)": "0.002"}
    for label, value in typed.items():
        client.set(label, value)
    client.set("Save the settings")
    client.wait_for(lambda: "Saved the settings in puck-tuned.yaml" in client.text)
    saved = load_scene(served[2] / "puck-tuned.yaml")
    assert saved.truth.parameters == {"floor.friction": 1.7} and saved.controller.accepted_risk == 2e-5
    assert saved.task.costs["position"].terminal == 50


def test_a_number_that_is_refused_stays_as_typed_beside_the_one_that_holds(client):
    assert "Bring <b>puck</b> to (0.1, 0) m, without knowing the mass." in client.text
    for typed in ("-1", "0,5"):
        client.set("box.mass (kg)", typed)
        assert client.wait_for(lambda: client.find("box.mass (kg): still 0.2"))["value"] == typed
        client.set("box.mass (kg): still 0.2", "0.20")
        client.wait_for(lambda: client.find("box.mass (kg)"))


def test_a_name_in_the_status_is_escaped(client):
    client.set("Place x (m)", "2")
    client.set("Put it there")
    client.set("Run", "Step")
    client.wait_for(lambda: "Failed: <i>lost</i>" in client.text)
    assert not any("<i>" in element.get("content", "") for element in client.elements.values())
    assert not any("Markdown" in element["type"] for element in client.elements.values())


def test_it_listens_on_loopback_alone_and_refuses_a_socket_from_another_site(served):
    process, url, _ = served
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    listening = [each for member in family for each in member.net_connections() if each.status == "LISTEN"]
    assert [f"http://{each.laddr.ip}:{each.laddr.port}" for each in listening] == [url]
    assert url.startswith("http://127.0.0.1:")
    open_socket(url, origin=url).close()
    with pytest.raises(InvalidStatus, match="403"):
        open_socket(url, origin="http://localhost.example")


@pytest.mark.skipif(sys.platform == "win32", reason="it freezes the page's process with a signal")
def test_a_watched_page_has_no_controls_and_cannot_make_the_loop_wait(puck_file):
    scene = load_scene(puck_file)

    def snapshot(time):
        paths = np.zeros((5, 500, 2, 3))
        return Snapshot(time, scene.initial_state()[None], scene.task.goals, np.ones((5, 1)), paths, 0.01)

    with open_page(scene, port=0, host="127.0.0.1", watch_only=True) as page:
        os.kill(page.pid, signal.SIGSTOP)
        for index in range(1, 2001):  # 240 MB, which no pipe holds
            page.show(snapshot(index / 20))
        os.kill(page.pid, signal.SIGCONT)
        with closing(PageClient(page.url)) as client:
            client.wait_for(lambda: client.time == 100 and "/goal_0" in client.nodes)
            assert "only watches" in client.text and not any("value" in e for e in client.elements.values())
            assert not any("handle" in str(name) for name in client.nodes) and page.requests() == []


def test_a_run_stored_by_the_first_release_plays_on_a_timeline(tmp_path):
    folder = shutil.copytree(RELEASED_RUN, tmp_path / "run")
    (folder / "replay.usda").write_bytes(gzip.decompress((folder / "replay.usda.gz").read_bytes()))
    with np.load(folder / "trajectory.npz") as stored:
        times, states, name = stored["times"], stored["states"], stored["parameter_names"][0]
    with svdro_view(folder) as (_, url), closing(PageClient(url)) as client:
        client.wait_for(lambda: (client.find("Time (s)") or {}).get("value"))
        for index in (len(times) - 1, 0):
            client.set("Time (s)", float(times[index]))
            client.wait_for(lambda: is_at(client, "/parts/0", states[index, 0, :2], 1e-5))  # noqa: B023
        assert any(
            element.get("title", "") and name in element["title"] for element in client.elements.values()
        )


def test_an_arm_that_is_not_simulated_is_drawn_holding_its_tool():
    from svdro_warp.viewer.scene_view import SceneView
    from svdro_warp.viewer.server import serving

    scene = load_scene("arm_pusht")
    state = scene.initial_state()
    state[0, :3] = (0.55, 0.1, 0.05)
    with serving(Address()) as (server, _):
        view = SceneView(server, scene)
        for _ in range(5):
            view.show_state(state, None)
        flange = view._links[-1].position
    rod = np.linalg.norm(next(iter(scene.arms.values())).mount.position)
    assert flange == pytest.approx([0.55, 0.1, 0.05 + rod], abs=1e-3)


def test_a_port_in_use_is_named(puck_file, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"--port {port}: this port is in use" in error_of(capsys, puck_file, "--port", port)


def test_a_missing_extra_is_named(puck_file, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "viser", None)
    assert "the 'view' extra" in error_of(capsys, puck_file, "--port", 0)
    assert "the 'view' extra" in error_of(capsys, RELEASED_RUN, "--port", 0)


def test_a_bad_scene_or_run_is_refused_before_anything_is_served(puck_file, tmp_path, capsys):
    assert "Did you mean 'pusht'" in error_of(capsys, "pushy", "--port", 0)
    assert "puck.yaml" in error_of(capsys, puck_file, "--set", "task=null", "--port", 0)
    assert "is not a run" in error_of(capsys, tmp_path, "--port", 0)
    assert "takes only --port and --host" in error_of(capsys, RELEASED_RUN, "--seed", 3)


def test_only_loopback_counts_as_private():
    assert all(Address(host).is_private for host in ("127.0.0.1", "localhost", "::1"))
    assert not any(Address(host).is_private for host in ("0.0.0.0", "::", "192.0.2.1", "workstation", ""))


def test_a_host_that_is_not_private_gets_a_warning(puck_file, capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = (puck_file, "--host", "127.0.0.1", "--port", taken.getsockname()[1])
        assert "warning" not in error_of(capsys, *arguments)
        monkeypatch.setattr(Address, "is_private", False)
        assert "Anyone who can reach it controls it" in error_of(capsys, *arguments)
