<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="tank" instantiationToken="{1}" description="A draining tank" variableNamingConvention="structured">
  <ModelExchange modelIdentifier="tank"/>
  <CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true" canGetAndSetFMUState="true" canSerializeFMUState="true"/>
  <UnitDefinitions>
    <Unit name="m"><BaseUnit m="1"/></Unit>
    <Unit name="m2"><BaseUnit m="2"/></Unit>
    <Unit name="m3/s"><BaseUnit m="3" s="-1"/></Unit>
    <Unit name="m.s-1"><BaseUnit m="1" s="-1"/></Unit>
  </UnitDefinitions>
  <TypeDefinitions>
    <Float64Type name="Length" unit="m"/>
    <EnumerationType name="Fault">
      <Item name="none" value="1"/><Item name="crash" value="2"/><Item name="hang" value="3"/>
      <Item name="fail" value="4"/><Item name="stop" value="5"/><Item name="forget" value="6"/>
    </EnumerationType>
  </TypeDefinitions>
  <DefaultExperiment startTime="0" stopTime="6" stepSize="0.1"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="tank.h" valueReference="5" causality="output" initial="exact" declaredType="Length" start="1"/>
    <Float64 name="der(tank.h)" valueReference="6" derivative="5" unit="m.s-1"/>
    <Int32 name="steps" valueReference="22" causality="output" variability="discrete"/>
    <Float64 name="scaled" valueReference="9" causality="output" unit="m"><Dimension start="2"/></Float64>
    <Float64 name="area" valueReference="1" causality="parameter" variability="fixed" description="The floor's area" unit="m2" start="2" min="0.1" max="1e60"/>
    <Float64 name="drain" valueReference="2" causality="parameter" variability="tunable" start="0.3"/>
    <Float64 name="noise" valueReference="3" causality="parameter" variability="fixed" unit="m.s-1" start="0"/>
    <Float64 name="gains" valueReference="7" causality="parameter" variability="tunable" start="1 10"><Dimension start="2"/></Float64>
    <Int32 name="seed" valueReference="20" causality="parameter" variability="fixed" start="0"/>
    <Enumeration name="fault" valueReference="21" causality="parameter" variability="fixed" declaredType="Fault" start="1"/>
    <String name="label" valueReference="24" causality="parameter" variability="fixed"><Start value="main"/></String>
    <Float64 name="inflow" valueReference="4" causality="input" unit="m3/s" start="0.25"/>
    <Boolean name="open" valueReference="23" causality="input" variability="discrete" start="true"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="5"/><Output valueReference="22"/><Output valueReference="9"/>
    <ContinuousStateDerivative valueReference="6"/>
    <InitialUnknown valueReference="6"/><InitialUnknown valueReference="22"/><InitialUnknown valueReference="9"/>
  </ModelStructure>
</fmiModelDescription>
