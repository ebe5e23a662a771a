<?xml version="1.0"?>
<message:StructureSpecificData xmlns:message="urn:example:message"><message:Header><message:ID>A1</message:ID><message:Prepared>2021-03-04T10:11:12</message:Prepared></message:Header>
<message:DataSet>
<Series FREQ="Q" REF_AREA="AA"><Obs TIME_PERIOD="2019-Q4" OBS_VALUE="101.5"/><Obs TIME_PERIOD="2020-Q1" OBS_VALUE="99.25"/><Obs TIME_PERIOD="2020-Q2" OBS_VALUE="91.0"/></Series>
<Series FREQ="Q" REF_AREA="BB"><Obs TIME_PERIOD="2019-Q4" OBS_VALUE="104.0"/><Obs TIME_PERIOD="2020-Q1" OBS_VALUE="103.5"/><Obs TIME_PERIOD="2020-Q2" OBS_VALUE="97.75"/></Series>
</message:DataSet></message:StructureSpecificData>
