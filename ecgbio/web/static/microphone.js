// The browser's microphone, without the processing that would remove a tone at 19 kHz.

const LOWEST_RATE = 44100;
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

/** Give { rate, channels, close }, or throw an Error with a cause that advice.js knows. */
export async function openMicrophone({ onBlock, onLost }) {
  if (!navigator.mediaDevices) throw new Error("insecure");
  const context = new AudioContext(); // now, since Safari starts one only within a tap
  let stream;
  const close = () => {
    stream?.getTracks().forEach((track) => track.stop());
    context.close();
  };
  try {
    stream = await navigator.mediaDevices.getUserMedia({ audio: { ...UNPROCESSED, channelCount: 2 } });
    const [track] = stream.getAudioTracks();
    if (Math.min(context.sampleRate, track.getSettings().sampleRate ?? Infinity) < LOWEST_RATE) {
      throw new RangeError();
    }
    await context.audioWorklet.addModule("/static/capture.js");
    // The server takes the clearer channel. Mixing the two could cancel so high a tone.
    const channels = Math.min(track.getSettings().channelCount ?? 2, 2);
    const capture = new AudioWorkletNode(context, "capture", {
      channelCount: channels,
      channelCountMode: "explicit",
      processorOptions: { channels },
    });
    capture.port.onmessage = (event) => onBlock(event.data);
    track.onended = onLost;
    // It plays only silence, but some browsers don't run a node that leads nowhere.
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    await context.resume();
    return { rate: context.sampleRate, channels, close };
  } catch (error) {
    close();
    const causes = { NotAllowedError: "microphone denied", RangeError: "rate too low" };
    throw new Error(causes[error.name] ?? "no microphone");
  }
}
