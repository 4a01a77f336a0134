// Runs the recipe's scripts under node with the few names of jsPsych that they use. The participant answers
// at once, except for a wrong key on the fourth trial. Prints the sides shown and the trials refused.
const fs = require("node:fs");
const vm = require("node:vm");

const [folder, url] = process.argv.slice(2);

globalThis.jsPsychHtmlKeyboardResponse = {};
globalThis.initJsPsych = ({ on_data_update, on_finish }) => ({
  getDisplayElement: () => ({}),
  randomization: {
    sampleWithReplacement: (values, size) =>
      Array.from({ length: size }, (_, index) => values[(index * index) % 7 % 2]),
  },
  async run(timeline) {
    const shown = [];
    for (const node of timeline) {
      if (!node.conditional_function()) continue;
      const { side } = node.timeline[0].data;
      shown.push(side);
      on_data_update({ side, response: shown.length === 4 ? "q" : `arrow${side}` });
    }
    await on_finish();
    const { refused, stopped } = vm.runInThisContext("recorder");
    console.log(JSON.stringify({ shown, refused, stopped }));
  },
});

for (const name of ["stopwise.js", "task.js"]) {
  vm.runInThisContext(fs.readFileSync(`${folder}/${name}`, "utf8").replace("http://127.0.0.1:8000", url));
}
