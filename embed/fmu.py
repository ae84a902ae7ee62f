"""An FMI 2.0 co-simulation unit round the library. `c/fmu.c` numbers the variables in the order that they have here."""

import zipfile
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from phloop.firmware_py.rig import Rig

# Name, type, first value and meaning. An input that is left unconnected does no harm.
INPUTS = (
    ("ph", "Real", "0", "The reading; one outside 0.1 to 13.9 is none"),
    ("setpoint", "Real", "{setpoint}", "The pH to hold"),
    ("delivered", "Real", "0", "mL/min that the pumps gave in the last period, base positive"),
    ("feed", "Real", "-1", "mL/min of feed; below zero for no flow meter"),
    ("use_delivered", "Boolean", "false", "Otherwise the pumps are taken to have given the last dose"),
    ("interlock_open", "Boolean", "false", "Stops the dosing"),
    ("reset", "Boolean", "false", "Clears a fault when it turns true"),
)
OUTPUTS = (
    ("dose", "Real", "0", "mL/min, base positive and acid negative"),
    ("bits", "Integer", "0", "What blocks, alarms or has latched, as in phloop.h"),
)


def _description(rig: Rig, build: str) -> bytes:
    name = "".join(letter for letter in rig.name if letter.isprintable())
    model = Element("fmiModelDescription", fmiVersion="2.0", modelName="phloop", guid=build, generationTool="phloop")
    model.set("description", f"{name}: pH control by law {rig.control.law}, with its guard")
    SubElement(model, "CoSimulation", modelIdentifier="phloop", canHandleVariableCommunicationStepSize="true")
    SubElement(model, "DefaultExperiment", startTime="0", stepSize=repr(rig.control.period))
    variables, outputs = SubElement(model, "ModelVariables"), SubElement(SubElement(model, "ModelStructure"), "Outputs")
    for number, (name, kind, first, meaning) in enumerate((*INPUTS, *OUTPUTS)):
        variable = SubElement(variables, "ScalarVariable", name=name, valueReference=str(number), description=meaning)
        variable.attrib |= {"causality": "input", "variability": "discrete"}
        SubElement(variable, kind, start=first.format(setpoint=rig.control.setpoint))
        if number >= len(INPUTS):
            variable.attrib |= {"causality": "output", "initial": "exact"}
            SubElement(outputs, "Unknown", index=str(number + 1), dependencies="")
    indent(model)
    return tostring(model, encoding="UTF-8", xml_declaration=True)


def write_fmu(path: Path, library: Path, rig: Rig, build: str) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as fmu:
        fmu.writestr("modelDescription.xml", _description(rig, build))
        fmu.write(library, "binaries/linux64/phloop.so")
        fmu.write(library.with_name("phloop.h"), "documentation/phloop.h")
