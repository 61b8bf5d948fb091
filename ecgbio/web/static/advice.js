// What to tell somebody at the sensor. The server words a fault as "cause: detail; remedy".

const ADVICE = {
  "no carrier": [
    "Can’t hear the sensor",
    "Touch both electrodes, right beside the microphone. A Bluetooth headset can’t hear it.",
  ],
  "no contact": ["No heartbeat yet", "Touch every electrode. Slightly damp fingers help."],
  "too noisy": ["Too much movement", "Rest your hands on something, relax, and don’t press hard."],
  "microphone denied": [
    "The microphone is blocked",
    "The sensor speaks through it. Allow it in this site’s settings, then try again.",
  ],
  "no microphone": ["No microphone found", "Connect one, or close the app that is using it."],
  "microphone lost": ["The microphone has gone", "Connect it again, then try again."],
  "rate too low": [
    "This microphone is too slow",
    "The sensor’s tone needs 44.1 kHz. Disconnect any Bluetooth headset, then try again.",
  ],
  "certificate refused": [
    "This browser refuses the certificate",
    "Start the server with --cert, and a certificate that this device trusts.",
  ],
  insecure: ["This page needs HTTPS", "Only then will the browser let it use the microphone."],
};
const LONGEST_HEADLINE = 40; // characters

export function sentence(text) {
  return text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
}

/** Give a headline and a hint. */
export function advise(reason) {
  const [cause, ...rest] = reason.split(": ");
  if (Object.hasOwn(ADVICE, cause)) return ADVICE[cause];
  const hint = sentence(rest.join(": ") || reason);
  if (cause === "upload") return ["Can’t read that file", hint];
  if (!rest.length || cause.length > LONGEST_HEADLINE)
    return ["That didn’t work", sentence(reason)];
  return [sentence(cause).slice(0, -1), hint];
}

export function count(number, one, many = `${one}s`) {
  return `${number} ${number === 1 ? one : many}`;
}

export function describeWait(seconds) {
  const whole = Math.ceil(seconds);
  return whole < 55 ? count(whole, "second") : count(Math.ceil(whole / 60), "minute");
}
