// Participants can read this file, so the key must be a write key for this experiment alone.
const recorder = stopwiseRecorder("http://127.0.0.1:8000", "jspsych-demo", "");

const jsPsych = initJsPsych({
  on_data_update: (data) => recorder.record({ stimulus: data.side, response: data.response }),
  on_finish: async () => {
    const display = jsPsych.getDisplayElement();
    display.textContent = "Saving. Please keep this page open.";
    await recorder.sent;
    display.textContent = "Thank you.";
  },
});

// A fair coin for each trial. A shuffle would deal without replacement, which is not what the design says.
const sides = jsPsych.randomization.sampleWithReplacement(["left", "right"], 60);

jsPsych.run(
  sides.map((side) => ({
    conditional_function: () => !recorder.stopped,
    timeline: [
      {
        type: jsPsychHtmlKeyboardResponse,
        stimulus: `<p style="font-size: 4em">${side === "left" ? "&larr;" : "&rarr;"}</p>`,
        prompt: "<p>Press the arrow key that you saw.</p>",
        choices: ["ArrowLeft", "ArrowRight"],
        stimulus_duration: 50,
        post_trial_gap: 300,
        data: { side },
      },
    ],
  })),
);
