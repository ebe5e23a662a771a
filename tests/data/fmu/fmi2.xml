<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="tank" guid="{1}" description="A draining tank" variableNamingConvention="structured">
  <ModelExchange modelIdentifier="tank"/>
  <CoSimulation modelIdentifier="tank" canHandleVariableCommunicationStepSize="true" canGetAndSetFMUstate="true" canSerializeFMUstate="true"/>
  <UnitDefinitions>
    <Unit name="m"><BaseUnit m="1"/></Unit>
    <Unit name="m2"><BaseUnit m="2"/></Unit>
    <Unit name="m3/s"><BaseUnit m="3" s="-1"/></Unit>
    <Unit name="m.s-1"><BaseUnit m="1" s="-1"/></Unit>
  </UnitDefinitions>
  <TypeDefinitions>
    <SimpleType name="Length"><Real unit="m"/></SimpleType>
    <SimpleType name="Fault"><Enumeration>
      <Item name="none" value="1"/><Item name="crash" value="2"/><Item name="hang" value="3"/>
      <Item name="fail" value="4"/><Item name="stop" value="5"/><Item name="forget" value="6"/>
    </Enumeration></SimpleType>
  </TypeDefinitions>
  <DefaultExperiment startTime="0" stopTime="6" stepSize="0.1"/>
  <ModelVariables>
    <ScalarVariable name="tank.h" valueReference="5" causality="output" initial="exact"><Real declaredType="Length" start="1"/></ScalarVariable>
    <ScalarVariable name="der(tank.h)" valueReference="6"><Real derivative="1" unit="m.s-1"/></ScalarVariable>
    <ScalarVariable name="steps" valueReference="22" causality="output" variability="discrete"><Integer/></ScalarVariable>
    <ScalarVariable name="area" valueReference="1" causality="parameter" variability="fixed" description="The floor's area"><Real unit="m2" start="2" min="0.1" max="1e60"/></ScalarVariable>
    <ScalarVariable name="drain" valueReference="2" causality="parameter" variability="tunable"><Real start="0.3"/></ScalarVariable>
    <ScalarVariable name="noise" valueReference="3" causality="parameter" variability="fixed"><Real unit="m.s-1" start="0"/></ScalarVariable>
    <ScalarVariable name="seed" valueReference="20" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="21" causality="parameter" variability="fixed"><Enumeration declaredType="Fault" start="1"/></ScalarVariable>
    <ScalarVariable name="label" valueReference="24" causality="parameter" variability="fixed"><String start="main"/></ScalarVariable>
    <ScalarVariable name="inflow" valueReference="4" causality="input"><Real unit="m3/s" start="0.25"/></ScalarVariable>
    <ScalarVariable name="open" valueReference="23" causality="input" variability="discrete"><Boolean start="true"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="1"/><Unknown index="3"/></Outputs>
    <Derivatives><Unknown index="2"/></Derivatives>
    <InitialUnknowns><Unknown index="2"/><Unknown index="3"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
