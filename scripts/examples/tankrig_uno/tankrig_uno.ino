// tankrig's standard registers over Modbus RTU, for an Arduino Uno on a DTS200's factory signals.
// IT HAS RUN ONLY IN A SIMULATOR, never on a board or an apparatus. Use it with the profile `arduino`.
// The signals need level shifting, and the outputs pull-down resistors: see docs/arduino.md.

#if !defined(__AVR_ATmega328P__) || F_CPU != 16000000L
#error "This sketch is for a 16 MHz ATmega328P, such as the Uno R3. It sets that chip's registers."
#endif

#include <Arduino.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/crc16.h>

const uint8_t LEVEL_PINS[] = {A0, A1, A2};  // tanks 1, 2 and 3
const uint8_t PUMP_PINS[] = {9, 10};        // timer 1's outputs; 0 V is off
const uint8_t VALVE_PINS[] = {4, 5, 6};     // high opens the leak valve of tank 1, 2 or 3
const uint8_t FLOAT_PIN = 2;                // a switch to ground, which high water opens
const uint8_t PULSE_PIN = 7;                // to the DTS200's pin 35
const uint8_t WAVE_PIN = 8;                 // to its pin 36

// What the converter reads for an empty tank (+9 V, shifted to 4.75 V) and at 60 cm (-9 V, 0.25 V).
const float EMPTY_COUNTS = 972.3;
const float FULL_COUNTS = 51.2;
const float FULL_LEVEL = 6000;  // levels are in 0.01 cm
const int16_t CUT_OFF_LEVEL = 6000;
const int16_t RESUME_LEVEL = 5800;
const uint8_t READINGS_AVERAGED = 16;
const uint16_t FULL_FLOW = 10000;  // in 0.01 cm3/s
const uint16_t HALF_OPEN = 5000;
const uint16_t LONGEST_WATCHDOG_MS = 10001;  // tankrig's longest, and the count that it adds to clear a trip

const uint8_t UNIT = 1;
const long BAUD = 19200;
const uint16_t FRAME_GAP_US = 4000;  // twice the standard's, since USB delivers in pieces

enum { H1, H2, H3, STATUS, INPUT_COUNT };
enum { U1, U2, LEAK1, LEAK2, LEAK3, HEARTBEAT, WATCHDOG_MS, HOLDING_COUNT };
enum { READ_HOLDING = 3, READ_INPUT = 4, WRITE_ONE = 6, WRITE_MANY = 16 };
enum { ACCEPTED, BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE };

uint16_t inputs[INPUT_COUNT];
uint16_t holding[HOLDING_COUNT] = {0, 0, 0, 0, 0, 0, 2000};
bool tripped = true;  // so that nothing runs after a reset until a client clears it
bool tooHigh = false;
unsigned long fedAtMs;
uint8_t frame[32];
uint8_t frameSize;

// Each pass takes one reading, so that no pass is long.
void readLevels() {
  static uint16_t sums[3];
  static uint8_t taken;
  uint8_t tank = taken % 3;
  sums[tank] += analogRead(LEVEL_PINS[tank]);
  if (++taken < 3 * READINGS_AVERAGED) return;
  taken = 0;
  int16_t highest = INT16_MIN;
  for (tank = 0; tank < 3; tank++) {
    float counts = float(sums[tank]) / READINGS_AVERAGED;
    int16_t level = lround((counts - EMPTY_COUNTS) * FULL_LEVEL / (FULL_COUNTS - EMPTY_COUNTS));
    inputs[tank] = level;
    highest = max(highest, level);
    sums[tank] = 0;
  }
  tooHigh = highest >= (tooHigh ? RESUME_LEVEL : CUT_OFF_LEVEL);
}

// The wave is made here and by no timer, so that it also ends if the sketch hangs.
void driveRelease(bool released) {
  static bool wasReleased;
  if (released && !wasReleased) {
    noInterrupts();
    digitalWrite(PULSE_PIN, LOW);
    delayMicroseconds(65);  // 40 to 100 are needed
    digitalWrite(PULSE_PIN, HIGH);
    interrupts();
  }
  wasReleased = released;
  digitalWrite(WAVE_PIN, released && millis() / 10 % 2);  // 50 Hz
}

uint16_t duty(uint16_t flow) { return min(flow, FULL_FLOW) * 1023UL / FULL_FLOW; }

void driveOutputs() {
  if (millis() - fedAtMs > holding[WATCHDOG_MS]) tripped = true;
  if (tripped) {
    for (uint8_t output = U1; output <= LEAK3; output++) holding[output] = 0;
  }
  bool cutOff = tooHigh || digitalRead(FLOAT_PIN) == HIGH;
  bool mayPump = !tripped && !cutOff;
  inputs[STATUS] = tripped | cutOff << 1;
  OCR1A = mayPump ? duty(holding[U1]) : 0;
  OCR1B = mayPump ? duty(holding[U2]) : 0;
  for (uint8_t tank = 0; tank < 3; tank++) digitalWrite(VALVE_PINS[tank], holding[LEAK1 + tank] >= HALF_OPEN);
  driveRelease(mayPump);
}

uint16_t wordAt(uint8_t index) { return word(frame[index], frame[index + 1]); }

uint16_t checksum() {
  uint16_t crc = 0xFFFF;
  for (uint8_t index = 0; index < frameSize; index++) crc = _crc16_update(crc, frame[index]);
  return crc;
}

// These two leave the reply in `frame`, unless they refuse.
uint8_t readRegisters(const uint16_t *table, uint8_t tableSize) {
  uint16_t first = wordAt(2);
  uint16_t count = wordAt(4);
  if (frameSize != 8 || count == 0) return BAD_VALUE;
  if (first >= tableSize || count > tableSize - first) return BAD_ADDRESS;
  frame[2] = 2 * count;
  frameSize = 3;
  for (uint8_t address = first; address < first + count; address++) {
    frame[frameSize++] = highByte(table[address]);
    frame[frameSize++] = lowByte(table[address]);
  }
  return ACCEPTED;
}

uint8_t writeRegisters(uint16_t count, uint8_t valuesAt) {
  uint16_t first = wordAt(2);
  if (first >= HOLDING_COUNT || count > HOLDING_COUNT - first) return BAD_ADDRESS;
  if (count == 0 || frameSize != valuesAt + 2 * count + 2) return BAD_VALUE;
  if (first + count > WATCHDOG_MS) {
    uint16_t timeMs = wordAt(valuesAt + 2 * (WATCHDOG_MS - first));
    if (timeMs == 0 || timeMs > LONGEST_WATCHDOG_MS) return BAD_VALUE;  // it cannot be switched off
    tripped = false;
  }
  if (first + count > HEARTBEAT) fedAtMs = millis();
  for (uint8_t index = 0; index < count; index++) holding[first + index] = wordAt(valuesAt + 2 * index);
  frameSize = 6;
  return ACCEPTED;
}

uint8_t carryOut() {
  switch (frame[1]) {
    case READ_HOLDING: return readRegisters(holding, HOLDING_COUNT);
    case READ_INPUT: return readRegisters(inputs, INPUT_COUNT);
    case WRITE_ONE: return writeRegisters(1, 4);
    case WRITE_MANY: return writeRegisters(wordAt(4), 7);
    default: return BAD_FUNCTION;
  }
}

void answer() {
  if (uint8_t refusal = carryOut()) {
    frame[1] |= 0x80;
    frame[2] = refusal;
    frameSize = 3;
  }
  uint16_t crc = checksum();
  Serial.write(frame, frameSize);
  Serial.write(lowByte(crc));
  Serial.write(highByte(crc));
}

void serveModbus() {
  static unsigned long heardAtUs;
  while (Serial.available()) {
    uint8_t received = Serial.read();
    if (frameSize < sizeof frame) frame[frameSize++] = received;
    heardAtUs = micros();
  }
  if (frameSize == 0 || micros() - heardAtUs < FRAME_GAP_US) return;
  if (frameSize >= 4 && frame[0] == UNIT && checksum() == 0) answer();
  frameSize = 0;
}

void setup() {
  wdt_enable(WDTO_250MS);  // the chip's own watchdog, which resets a hung sketch
  digitalWrite(PULSE_PIN, HIGH);
  pinMode(PULSE_PIN, OUTPUT);
  pinMode(WAVE_PIN, OUTPUT);
  pinMode(FLOAT_PIN, INPUT_PULLUP);
  for (uint8_t pin : PUMP_PINS) pinMode(pin, OUTPUT);
  for (uint8_t pin : VALVE_PINS) pinMode(pin, OUTPUT);
  // Ten bits at 7.8 kHz. In this mode, phase correct, 0 is a steady low.
  TCCR1A = _BV(COM1A1) | _BV(COM1B1) | _BV(WGM11) | _BV(WGM10);
  TCCR1B = _BV(CS10);
  for (uint8_t pass = 0; pass < 3 * READINGS_AVERAGED; pass++) readLevels();
  Serial.begin(BAUD);
}

void loop() {
  wdt_reset();
  readLevels();
  serveModbus();
  driveOutputs();
  // Sleeping with the ADC on starts a conversion, whose result the next analogRead could return for another pin.
  ADCSRA &= ~_BV(ADEN);
  sleep_mode();  // until the next tick of millis(), or the next byte
  ADCSRA |= _BV(ADEN);
}
