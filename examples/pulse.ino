// One pulse for each byte: 1 on the first pin, 2 on the second, and so on.
//   spikewave run SOURCE --trigger "serial:PORT?byte=1&echo=1" --arm
// The board times the pulse, so the pin goes low again whatever becomes of the computer.
// It echoes each byte that starts a pulse. Any other gets no echo, and is logged as failed.

const int PINS[] = {8, 9, 10, 11};  // Not 13: many bootloaders blink that one when the port opens.
const int COUNT = sizeof(PINS) / sizeof(PINS[0]);
const unsigned long PULSE_MS = 100;  // Keep refractory_s longer than this.

unsigned long startedAt[COUNT];
bool isOn[COUNT];

void setup() {
  for (int line = 0; line < COUNT; line++) {
    digitalWrite(PINS[line], LOW);
    pinMode(PINS[line], OUTPUT);
  }
  Serial.begin(115200);
}

void loop() {
  for (int line = 0; line < COUNT; line++) {
    if (isOn[line] && millis() - startedAt[line] >= PULSE_MS) {
      digitalWrite(PINS[line], LOW);
      isOn[line] = false;
    }
  }
  int received = Serial.read();
  int line = received - 1;
  if (line >= 0 && line < COUNT && !isOn[line]) {
    digitalWrite(PINS[line], HIGH);
    startedAt[line] = millis();
    isOn[line] = true;
    Serial.write(received);
  }
}
