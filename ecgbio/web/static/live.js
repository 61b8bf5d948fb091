// One live try or enrolment, over the server's WebSocket.

import { UNREACHABLE, call, visit } from "./api.js";
import { openMicrophone } from "./microphone.js";

export const STOPPED = { result: "stopped", accepted: false };
const fault = (reason) => ({ result: "error", accepted: false, reason });

/** Give the server's result, or STOPPED once `signal` aborts. */
export async function runLive(request, source, { onProgress, signal }) {
  const { promise, resolve } = withResolvers();
  signal.onabort = () => resolve(STOPPED);
  let socket, microphone;
  let isAnnounced = false;
  const letSleep = keepScreenOn();

  async function begin() {
    if (source === "microphone") {
      microphone = await openMicrophone({
        onBlock: (block) => isAnnounced && socket.readyState === socket.OPEN && socket.send(block),
        onLost: () => resolve(fault("microphone lost")),
      });
    }
    if (signal.aborted) return microphone?.close(); // while the browser asked for permission
    socket = new WebSocket(`${location.origin.replace("http", "ws")}/api/live`);
    socket.onopen = () => {
      const { rate, channels } = microphone ?? {};
      socket.send(JSON.stringify({ ...request, visit, rate, channels }));
      isAnnounced = true;
    };
    socket.onmessage = (event) => {
      const message = JSON.parse(event.data);
      if (message.type === "result") resolve(message);
      else onProgress(message);
    };
    socket.onclose = async () => resolve(isAnnounced ? UNREACHABLE : await whyRefused());
  }

  begin().catch((error) => resolve(fault(error.message)));
  const result = await promise;
  socket?.close();
  microphone?.close();
  letSleep();
  return result;
}

/** An iPhone can load a page under a self-signed certificate, and yet refuse its WebSocket. */
async function whyRefused() {
  const answers = location.protocol === "https:" && (await call("GET", "state")).result === "done";
  return answers ? fault("certificate refused") : UNREACHABLE;
}

/** A phone's sound stops when its screen sleeps. Gives the function that lets it sleep again. */
function keepScreenOn() {
  let wakeLock;
  // The browser drops the lock whenever the page is hidden, and refuses it on a low battery.
  const request = () => {
    if (!document.hidden) wakeLock = navigator.wakeLock?.request("screen").catch(() => null);
  };
  request();
  document.addEventListener("visibilitychange", request);
  return () => {
    document.removeEventListener("visibilitychange", request);
    wakeLock?.then((held) => held?.release());
  };
}

// Promise.withResolvers, which phones from before 2024 lack.
function withResolvers() {
  let resolve;
  const promise = new Promise((given) => (resolve = given));
  return { promise, resolve };
}
