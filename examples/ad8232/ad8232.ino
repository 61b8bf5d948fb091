// An ECG from an AD8232 board, for `ecgbio --sensor serial`.
//
//   AD8232    Arduino Uno or Nano    ESP32           ESP32-S3 or C3
//   3.3V      3.3V                   3V3             3V3
//   GND       GND                    GND             GND
//   OUTPUT    A0                     GPIO 36 (VP)    GPIO 4
//   LO+       D10                    GPIO 25         GPIO 5
//   LO-       D11                    GPIO 26         GPIO 6
//
// On an S3 or C3 that is plugged in by the chip's own USB, turn on "USB CDC On Boot" in the IDE.
//
// Electrodes: RA on a finger of the right hand, LA on a finger of the left, and RL on another
// finger of the right hand.
//
// SAFETY: the electrodes connect you to the computer. Run it on its battery, with no other cable
// plugged in, or put a USB isolator between it and the board. This is not a medical device.
//
//   ecgbio sensors                                    finds the port
//   ecgbio enroll alice --sensor serial:/dev/ttyUSB0
//   ecgbio verify alice --sensor serial:/dev/ttyUSB0
//
// Each line is "milliseconds,count", or "milliseconds,!" while a lead is off. With that clock,
// ecgbio needs no --fs, and notices a lost line.

#if defined(CONFIG_IDF_TARGET_ESP32)
const int ECG_PIN = 36, LEAD_OFF_PLUS = 25, LEAD_OFF_MINUS = 26;
#elif defined(ESP32)
// The S3 and C3 have no GPIO 25 and no converter on 36, and the S3's 26 belongs to its memory.
// On both, GPIO 4 is an input of ADC1, and none of these three decides how the chip boots.
const int ECG_PIN = 4, LEAD_OFF_PLUS = 5, LEAD_OFF_MINUS = 6;
#else
const int ECG_PIN = A0, LEAD_OFF_PLUS = 10, LEAD_OFF_MINUS = 11;
#endif

const unsigned long PERIOD_MS = 4;  // 250 samples a second, which take a third of the port's time
const unsigned long PERIOD_US = 1000 * PERIOD_MS;

unsigned long lastDue;  // by the microsecond timer
unsigned long clockMs;  // the same moment; millis() would skip a count now and then

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS, INPUT);
  pinMode(LEAD_OFF_MINUS, INPUT);
  lastDue = micros();
}

void loop() {
  // Each sample is due a period after the last was due, so the time spent printing doesn't add up
  // as it does with delay(). The subtraction stays right when the timer wraps around.
  unsigned long periods = (micros() - lastDue) / PERIOD_US;
  if (periods == 0) return;
  lastDue += periods * PERIOD_US;
  clockMs += periods * PERIOD_MS;

  int count = analogRead(ECG_PIN);
  Serial.print(clockMs);
  Serial.print(',');
  if (digitalRead(LEAD_OFF_PLUS) == HIGH || digitalRead(LEAD_OFF_MINUS) == HIGH) {
    Serial.println('!');
  } else {
    Serial.println(count);
  }
}
