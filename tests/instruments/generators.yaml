# Simulated signal generators for pyvisa-sim. The output of "stuck" stays on, and "mute" never says whether it is.
spec: "1.1"
devices:
  generator:
    eom: &lines
      TCPIP INSTR: {q: "\n", r: "\n"}
    dialogues:
      - &identity {q: "*IDN?", r: "Simulated,SGS100A,1,1.0"}
      - {q: "SOUR:FREQ?", r: "7900000000"}
      - {q: "SOUR:POW?", r: "-3.5"}
      - {q: "SYST:ERR:COUN?", r: "0"}
    properties:
      output:
        default: "ON"
        getter: {q: "OUTP?", r: "{:s}"}
        setter: {q: "OUTP {:s}"}
        specs: {type: str, valid: ["ON", "OFF", "+0"]}
  stuck:
    eom: *lines
    dialogues:
      - *identity
      - {q: "OUTP?", r: "1"}
      - {q: "SYST:ERR:COUN?", r: "0"}
  mute:
    eom: *lines
    dialogues:
      - *identity
resources:
  TCPIP0::pump.invalid::inst0::INSTR: {device: generator}
  TCPIP0::oscillator.invalid::inst0::INSTR: {device: generator}
  TCPIP0::stuck.invalid::inst0::INSTR: {device: stuck}
  TCPIP0::mute.invalid::inst0::INSTR: {device: mute}
