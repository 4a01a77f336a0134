"""Random dots in PsychoPy: does the direction of motion affect the key that is pressed?"""

import sys

from psychopy import core, data, event, visual
from stopwise_client import Recorder

participant = sys.argv[1] if len(sys.argv) > 1 else "demo"
directions = ["left", "right"] * 10

design = {
    "method": "martingale_z",
    # A "random" loop shuffles its conditions anew on each repetition. That is a deck, not a coin.
    "stimulus": {"type": "deck", "values": [-1, 1] * 10},
    "labels": {"left": -1, "right": 1},
}
recorder = Recorder(f"dots-{participant}", design)  # Before the window opens, so that an error is seen.

window = visual.Window(units="height")
dots = visual.DotStim(window, nDots=100, coherence=0.3, fieldSize=0.5, fieldShape="circle", speed=0.005)
trials = data.TrialHandler([{"direction": side} for side in directions], nReps=20, method="random")

for trial in trials:
    dots.dir = 180 if trial["direction"] == "left" else 0
    event.clearEvents()
    keys = []
    for _ in range(120):
        dots.draw()
        window.flip()
        keys = event.getKeys(keyList=["left", "right"])
        if keys:
            break
    # A trial with no response is recorded too, as it has used its card.
    recorder.record(stimulus=trial["direction"], response=keys[0] if keys else None)
    if recorder.stopped:
        break

window.close()
recorder.close()
print(recorder.decision["summary"] if recorder.decision else "No decision yet.")
core.quit()
