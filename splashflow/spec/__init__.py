"""Private. Frozen models of SADL, workflows and EML, with XML in and out."""
