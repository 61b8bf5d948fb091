// Runs on the audio thread, and posts the sound as interleaved 16-bit samples, ten blocks a second.

class Capture extends AudioWorkletProcessor {
  constructor({ processorOptions: { channels } }) {
    super();
    this.block = new Int16Array(channels * Math.round(sampleRate / 10));
    this.filled = 0;
  }

  process([channels]) {
    for (let i = 0; i < (channels[0]?.length ?? 0); i++) {
      for (const samples of channels) {
        this.block[this.filled++] = Math.round(Math.max(-1, Math.min(1, samples[i])) * 32767);
      }
      if (this.filled === this.block.length) {
        this.port.postMessage(this.block);
        this.filled = 0;
      }
    }
    return true;
  }
}

registerProcessor("capture", Capture);
