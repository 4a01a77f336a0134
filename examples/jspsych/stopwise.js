// Sends trials one after another, in order and once each. jsPsych does not wait for its callbacks,
// so posts that were not chained would overtake each other.
function stopwiseRecorder(url, experiment, key) {
  const address = `${url}/v1/experiments/${experiment}/observations`;
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const session = crypto.getRandomValues(new Uint32Array(3)).join("-");
  let count = 0;

  async function send(body) {
    for (let pause = 100; ; pause = Math.min(2 * pause, 5000)) {
      try {
        const signal = AbortSignal.timeout(30000);
        const response = await fetch(address, { method: "POST", headers, body, signal });
        const reply = await response.json();
        if ("accepted" in reply) {
          recorder.stopped = reply.stopped === true; // A write key is never told.
          return;
        }
        console.error(`Stopwise: ${reply.message}`);
        if ([409, 413, 422].includes(response.status)) {
          recorder.refused.push({ ...JSON.parse(body), refused_because: reply.message });
          return;
        }
      } catch (error) {
        console.warn(`Stopwise: ${error}`);
      }
      await new Promise((resume) => setTimeout(resume, pause));
    }
  }

  const recorder = {
    stopped: false,
    refused: [],
    sent: Promise.resolve(),
    record(trial) {
      const body = JSON.stringify({ observation_id: `${session}-${++count}`, ...trial });
      recorder.sent = recorder.sent.then(() => send(body));
    },
  };
  return recorder;
}
