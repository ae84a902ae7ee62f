"""The laws that a rig file may name, each with its module and class in `laws/`."""

LAWS = {
    "auto": "auto:AutoLaw",
    "pid": "pid:PidLaw",
    "sae": "sae:SaeLaw",
    "glc1": "glc:Glc1Law",
    "glc2": "glc:Glc2Law",
    "ekf": "ekf:EkfLaw",
    "weak-acid": "weak_acid:WeakAcidLaw",
    "irbf": "irbf:IrbfLaw",
    "ph-level": "ph_level:PhLevelLaw",
}
