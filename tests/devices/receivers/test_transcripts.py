"""Each SCPI family's whole exchange, with replies as its manual or a capture shows them."""

import pytest

from drivetest.devices.receivers.scpi.driver import ScpiReceiver
from tests.support.instruments import Transcript, channel, settings
from tests.support.needs import shared_file

FINE = '0,"No error"'


class Script:
    def __init__(self, identity, errors="SYST:ERR?"):
        self.errors = (errors, FINE)
        self.lines = [("*IDN?", identity), self.errors]

    def commands(self, *commands):
        """Each is followed by a look at the error queue."""
        for command in commands:
            self.lines += [(command, "1" if "?" in command else None), self.errors]
        return self

    def settings(self, answers):
        self.commands(*answers)
        return self.then(*((f"{c.split()[0]}?", answer) for c, answer in answers.items()))

    def then(self, *lines):
        self.lines += lines
        return self

    def play(self, wanted, restore):
        link = Transcript(*self.lines, *((command, None) for command in restore))
        receiver = ScpiReceiver(link, settings(kind="scpi", resource="x"))
        receiver.configure([wanted])
        level = receiver.read(0)
        receiver.close()
        return level


def halves(points, low, high, comma=","):
    """One point is midway in power, and the others are low and high in equal numbers."""
    return comma.join([low, high] * (points // 2) + ["-6.2596E+01"])


def test_eb200_with_its_captured_identity():
    script = Script(shared_file("receivers/eb200-idn.reply").read_bytes())
    script.then(("STAT:QUES:COND?", "0"), ("STAT:QUES?", "0"))
    script.commands("ABOR", "FREQ:MODE CW", "FORM ASC", 'SENS:FUNC:ON "VOLT:AC"')
    script.settings(
        {
            "FREQ:AFC OFF": "0",
            "MEAS:MODE PER": "PER",
            "INP:ATT:AUTO OFF": "0",
            "INP:ATT:STAT 0": "0",
        }
    )
    script.then(("STAT:QUES:COND?", "0"), ("STAT:QUES?", "0"))
    script.settings({"BAND 120000": "120000"}).settings({"SENS:DET PAV": "PAV"})
    script.settings({"MEAS:TIME 0.002 s": "0.002"})
    script.commands("FREQ 98500000").then(("FREQ?", "98500000"), ("MEAS:MODE?", "PER"))
    script.then(
        (
            "FREQ 98500000;:INIT;:SENS:DATA? "
            '"VOLT:AC";:STAT:QUES:COND?;:STAT:QUES?;:MEAS:MODE?;:SYST:ERR?',
            f"-18.3;0;0;PER;{FINE}\r",
        )
    )
    level = script.play(channel(98.5, "120 kHz"), ["ABOR", "FREQ:MODE CW", "MEAS:MODE CONT"])
    assert level == (-18.3, False)


def test_fsv_averages_power_and_takes_no_underload_for_an_overload():
    script = Script("Rohde&Schwarz,FSV-7,1307.9002K07/102597,2.30 SP1")
    script.then(("STAT:QUES:POW:COND?", "0"), ("STAT:QUES:POW?", "0"))
    script.commands("*RST", "*OPC?", "SYST:DISP:UPD OFF", "FORM ASC", "DISP:TRAC:MODE WRIT")
    script.settings(
        {"INIT:CONT OFF": "0", "FREQ:SPAN 0": "0", "CALC:UNIT:POW DBM": "DBM"}
        | {"SWE:COUN 1": "1", "SWE:POIN 101": "101", "INP:ATT 10": "10"}
    )
    script.settings({"DISP:TRAC:Y:RLEV 0": "0"})
    script.then(("STAT:QUES:POW:COND?", "0"), ("STAT:QUES:POW?", "0"))
    script.settings({"BAND 200000": "200000"}).settings({"DET RMS": "RMS"})
    script.settings({"SWE:TIME 0.002": "0.002"})
    script.commands("FREQ:CENT 900000000").then(("FREQ:CENT?", "900000000"), ("FREQ:SPAN?", "0"))
    script.then(
        (
            "FREQ:CENT 900000000;:INIT;*WAI;:TRAC? TRACE1;:STAT:QUES:POW:COND?;:STAT:QUES:POW?;"
            ":FREQ:SPAN?;:SYST:ERR?",
            f"{halves(101, '-7.0E+001', '-6.0E+001')};2;2;0;{FINE}",
        )
    )
    level = script.play(channel(900, "200 kHz", "rms"), ["INIT:CONT ON", "SYST:DISP:UPD ON"])
    assert level == (pytest.approx(-62.596, abs=0.001), False)  # 10 lg((1e-6 + 1e-7) / 2)


def test_fph_is_sent_a_unit_with_every_value():
    script = Script("Rohde&Schwarz,FPH,1321.1111.02/100001,V2.21")
    script.commands("*RST", "*OPC?", "INST SAN", "FORM ASC")
    script.settings(
        {"INIT:CONT OFF": "0", "FREQ:SPAN 0Hz": "0", "UNIT:POW DBM": "DBM", "INP:ATT 10dB": "10"}
    )
    script.settings({"DISP:TRAC:Y:RLEV 0dBm": "0"})
    script.settings({"BAND 100000Hz": "100000"}).settings({"DET POS": "POS"})
    script.settings({"SWE:TIME 0.002s": "0.002"})
    script.commands("FREQ:CENT 900000000Hz").then(("FREQ:CENT?", "900000000"), ("FREQ:SPAN?", "0"))
    script.then(("FREQ:CENT 900000000Hz", None), ("INIT;*OPC?", "1"))
    script.then(("TRAC? TRACE1", halves(711, "-70", "-60")), ("FREQ:SPAN?", "0"), script.errors)
    assert script.play(channel(900, "100 kHz", "peak"), ["INIT:CONT ON"]) == (-60, False)


def test_x_series_averages_voltage_and_skips_the_times():
    script = Script("Agilent Technologies,N9020A,MY53420262,A.13.15")
    script.then(("STAT:QUES:INT:COND?", "+0"), ("STAT:QUES:INT?", "+0"))
    script.commands("INST:SEL SA", "*RST", "CONF:SAN", "*OPC?")
    script.commands("FORM ASC", "TRAC:TYPE WRIT", "CAL:AUTO OFF")
    script.settings(
        {"INIT:CONT OFF": "0", "FREQ:SPAN 0": "0.000000000E+00", "UNIT:POW DBM": "DBM"}
        | {"SWE:POIN 11": "+11", "CORR:SA:GAIN 0": "0.000000000E+00", "CORR:CSET:ALL OFF": "0"}
        | {"POW:ATT 10": "1.000000000E+01"}
    )
    script.then(("STAT:QUES:INT:COND?", "+0"), ("STAT:QUES:INT?", "+0"))
    script.settings({"BAND:RES 120000": "1.200000000E+05"})
    script.settings({"DET:TRAC1 AVER": "AVER", "AVER:TYPE SCAL": "SCAL"})
    script.settings({"SWE:TIME 0.002": "2.000000000E-03"})
    script.commands("FREQ:CENT 900000000").then(("FREQ:CENT?", "9.000000000E+08"))
    pairs = ",".join(f"{n * 2e-4:.5E},{-80 if n else -60:.5E}" for n in range(11))
    script.then(
        ("FREQ:SPAN?", "0.000000000E+00"),
        (
            "FREQ:CENT "
            "900000000;:READ:SAN1?;:STAT:QUES:INT:COND?;:STAT:QUES:INT?;:FREQ:SPAN?;:SYST:ERR?",
            f'{pairs};+0;+16;0.000000000E+00;+780,"Input Overload;ADC over range"',
        ),
    )
    level = script.play(channel(900, "120 kHz", "average"), ["CAL:AUTO ON", "INIT:CONT ON"])
    assert level == (pytest.approx(-74.807, abs=0.001), True)  # 20 lg((1e-3 + 10 × 1e-4) / 11)


def test_fieldfox_waits_for_its_change_of_mode():
    script = Script("Keysight Technologies,N9916A,MY00000000,A.10.17")
    script.commands("*RST;*OPC?", 'INST:SEL "SA";*OPC?', "INIT:CONT 0;*OPC?")
    script.commands("FORM ASC,0", "TRAC1:TYPE CLRW")
    script.settings(
        {"FREQ:SPAN 0": "0", "AMPL:UNIT DBM": "DBM", "SWE:POIN 101": "101", "POW:ATT 10": "10"}
    )
    script.settings({"BAND:RES 100000": "1.0E+05"})
    script.settings({"DET:FUNC AVER": "AVER", "AVER:TYPE POW": "POW"})
    script.settings({"SWE:TIME 0.002": "2.0E-03"})
    script.commands("FREQ:CENT 900000000").then(("FREQ:CENT?", "9.0E+08"), ("FREQ:SPAN?", "0"))
    script.then(("FREQ:CENT 900000000", None), ("INIT:IMM;*OPC?", "1"))
    script.then(("TRAC1:DATA?", halves(101, "-70", "-60")), ("FREQ:SPAN?", "0"), script.errors)
    level = script.play(channel(900, "100 kHz", "rms"), ["INIT:CONT 1"])
    assert level == (pytest.approx(-62.596, abs=0.001), False)


def test_rigol_is_polled_until_its_sweep_ends():
    script = Script("Rigol Technologies,DSA875,DSA8A134400008,00.00.00.00.03", ":SYST:ERR?")
    script.commands("*RST").then(("*OPC?", "0")).commands("*OPC?")
    script.then((":BAND:EMIF:STAT ON", None), (":SYST:ERR?", '-221,"Conflict"'), script.errors)
    script.commands(":FORM:TRAC:DATA ASC", ":CAL:AUTO OFF")
    script.settings(
        {":INIT:CONT OFF": "0", ":FREQ:SPAN 0": "0", ":UNIT:POW DBM": "DBM", ":POW:RF:ATT 10": "10"}
    )
    script.settings({":DISP:WINDOW:TRAC:Y:SCAL:RLEV 0": "0.000000e+00"})
    script.settings({":BAND:RES 100000": "100000"}).settings({":DET:FUNC RMS": "RMS"})
    script.settings({":SWE:TIME 0.002": "2.000000e-03"})
    script.commands(":FREQ:CENT 900000000").then((":FREQ:CENT?", "900000000"), (":FREQ:SPAN?", "0"))
    script.then((":FREQ:CENT 900000000", None), (":INIT", None))
    script.then((":STAT:OPER:COND?", "24"), (":STAT:OPER:COND?", "8"), (":STAT:OPER:COND?", "16"))
    trace = "#9000009014 " + halves(601, "-7.000000e+01", "-6.000000e+01", ", ")
    script.then((":TRAC:DATA? TRACE1", trace), (":FREQ:SPAN?", "0"), script.errors)
    level = script.play(channel(900, "100 kHz", "rms"), [":CAL:AUTO ON", ":INIT:CONT ON"])
    assert level == (pytest.approx(-62.596, abs=0.001), False)


def test_siglent_ends_its_trace_with_a_comma():
    script = Script("Siglent Technologies,SSA3032X,SSA3XAAAA0000,1.2.9.3", ":SYST:ERR?")
    script.commands("*RST", "*OPC?", ":FORM ASC")
    script.settings(
        {":INIT:CONT OFF": "0", ":FREQ:SPAN 0": "0", ":UNIT:POW DBM": "DBM", ":POW:ATT 10": "10"}
    )
    script.settings({":DISP:WIND:TRAC:Y:SCAL:RLEV 0": "0"})
    script.settings({":BWID 100000": "100000"})
    script.settings({":DET:TRAC1 AVER": "AVERage", ":AVER:TYPE POW": "POWer"})
    script.settings({":SWE:TIME 0.002": "0.002"})
    script.commands(":FREQ:CENT 900000000").then((":FREQ:CENT?", "900000000"), (":FREQ:SPAN?", "0"))
    script.then((":FREQ:CENT 900000000", None), (":INIT", None), ("*OPC?", "1"))
    script.then((":TRAC? 1", halves(751, "-70", "-60") + ","), (":FREQ:SPAN?", "0"), script.errors)
    level = script.play(channel(900, "100 kHz", "rms"), [":INIT:CONT ON"])
    assert level == (pytest.approx(-62.596, abs=0.001), False)
