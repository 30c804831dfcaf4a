// One pulse on a pin for each 0x01 byte: spikewave run SOURCE --trigger serial:PORT --arm
// The board times the pulse, so the pin goes low again whatever becomes of the computer.

const int PIN = 8;  // Not 13: many bootloaders blink that one when the port opens.
const unsigned long PULSE_MS = 100;
const unsigned long REST_MS = 500;  // Bytes that come sooner after a pulse are dropped.
const int TRIGGER = 0x01;

unsigned long startedAt = 0;
bool busy = false;

void setup() {
  digitalWrite(PIN, LOW);
  pinMode(PIN, OUTPUT);
  Serial.begin(115200);
}

void loop() {
  if (busy) {
    unsigned long elapsed = millis() - startedAt;
    if (elapsed >= PULSE_MS) digitalWrite(PIN, LOW);
    if (elapsed >= PULSE_MS + REST_MS) busy = false;
  }
  if (Serial.read() == TRIGGER && !busy) {
    digitalWrite(PIN, HIGH);
    startedAt = millis();
    busy = true;
  }
}
