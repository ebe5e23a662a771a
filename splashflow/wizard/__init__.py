"""Private. Describe a working command in SADL, for `splashflow wrap`.

`trial` runs the command once, `draft` works out its ports from that run, and `documents` adds the
user's answers and writes the XML.
"""
