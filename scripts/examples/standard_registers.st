(* tankrig's standard registers and watchdog, for a DTS200 on its factory signals. A starting point: it has been
   compiled, but has never run an apparatus. Use it with the profile dts200. See docs/first-run.md.

   The addresses are OpenPLC's, where %IWn is input register n and %QWn is holding register n.
   The terminals are taken to be signed, with 32767 for 10 V. *)
PROGRAM tankrig
  VAR (* Modbus *)
    h1 AT %IW0 : INT; (* 0.01 cm *)
    h2 AT %IW1 : INT;
    h3 AT %IW2 : INT;
    status AT %IW3 : UINT;
    u1 AT %QW0 : UINT; (* 0.01 cm3/s *)
    u2 AT %QW1 : UINT;
    leak1 AT %QW2 : UINT; (* 10000 is fully open. Copy them to outputs if the valves can be driven. *)
    leak2 AT %QW3 : UINT;
    leak3 AT %QW4 : UINT;
    heartbeat AT %QW5 : UINT;
    watchdog_ms AT %QW6 : UINT := 2000;
  END_VAR
  (* Terminals: change these to yours. OpenPLC keeps %IW100 and up for its slave devices, and overwrites them at each
     scan, WITH 0 IF NONE IS SET UP. All three levels then read a steady 30 cm, whatever the water does. *)
  VAR
    sensor1 AT %IW100 : INT; (* pin 16 *)
    sensor2 AT %IW101 : INT; (* pin 17 *)
    sensor3 AT %IW102 : INT; (* pin 32 *)
    pump1 AT %QW100 : INT; (* pin 47 *)
    pump2 AT %QW101 : INT; (* pin 48 *)
    pumps_enabled AT %QX100.0 : BOOL; (* a pump relay, or the one-shot that makes the pulse on pin 35 *)
    release_wave AT %QX100.1 : BOOL; (* pin 36 *)
  END_VAR
  VAR
    last_heartbeat : UINT;
    last_watchdog_ms : UINT := 2000;
    tripped : BOOL := TRUE; (* so that nothing runs after a restart until a client clears it *)
    too_high : BOOL;
    fed : BOOL;
    silence : TON;
  END_VAR

  (* +9 V is empty and -9 V is 60 cm. *)
  h1 := DINT_TO_INT((29490 - INT_TO_DINT(sensor1)) * 6000 / 58980);
  h2 := DINT_TO_INT((29490 - INT_TO_DINT(sensor2)) * 6000 / 58980);
  h3 := DINT_TO_INT((29490 - INT_TO_DINT(sensor3)) * 6000 / 58980);
  too_high := MAX(h1, h2, h3) >= 6000;

  (* A program sees values, not writes. So it is a change that feeds the watchdog, and a change that clears it. *)
  fed := heartbeat <> last_heartbeat;
  IF watchdog_ms <> last_watchdog_ms THEN
    tripped := FALSE;
    fed := TRUE;
  END_IF;
  last_heartbeat := heartbeat;
  last_watchdog_ms := watchdog_ms;
  silence(IN := NOT fed AND watchdog_ms > 0, PT := T#1ms * watchdog_ms);
  tripped := tripped OR silence.Q;

  IF tripped THEN
    u1 := 0;
    u2 := 0;
    leak1 := 0;
    leak2 := 0;
    leak3 := 0;
  END_IF;
  status := BOOL_TO_UINT(tripped) + 2 * BOOL_TO_UINT(too_high);

  (* -10 V is off and +10 V is 100 cm3/s. *)
  pump1 := DINT_TO_INT(UINT_TO_DINT(MIN(u1, 10000)) * 65534 / 10000 - 32767);
  pump2 := DINT_TO_INT(UINT_TO_DINT(MIN(u2, 10000)) * 65534 / 10000 - 32767);

  (* The wave is made by the scan, so it also ends if the program stops. At 20 ms a scan it has 25 Hz. *)
  pumps_enabled := NOT tripped AND NOT too_high;
  release_wave := pumps_enabled AND NOT release_wave;
END_PROGRAM

CONFIGURATION Config0
  RESOURCE Res0 ON PLC
    TASK scan(INTERVAL := T#20ms, PRIORITY := 0);
    PROGRAM main WITH scan : tankrig;
  END_RESOURCE
END_CONFIGURATION
