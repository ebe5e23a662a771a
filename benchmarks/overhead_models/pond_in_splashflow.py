"""usage: python pond_in_splashflow.py REPLICATIONS FOLDER"""

import sys

from pond import rain, spill

import splashflow

flow = splashflow.Workflow("pond")
flow.link(flow.function(rain), flow.function(spill))
flow.response("spilled", "spill")
result = splashflow.run(flow, replications=int(sys.argv[1]), workers=2, out=sys.argv[2])
print(result.to_numpy("spilled").mean())
