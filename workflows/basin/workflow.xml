<workflow name="basin">
  <description>What does a farm earn, if it plants less whenever its reservoir is low?</description>
  <loop name="years" periods="10" checkpoint="5" start="2001-01-01" step="1 year"/>
  <actor name="weather" sadl="../../actors/basin/weather.sadl"/>
  <actor name="reservoir" sadl="../../actors/basin/reservoir.sadl" loop="years"/>
  <actor name="farm" sadl="../../actors/basin/farm.sadl" loop="years"/>
  <link from="weather.river" to="reservoir.inflow" slice="day"/>
  <link from="reservoir.year" to="farm.water"/>
  <link from="farm.year" to="reservoir.order" lag="1" initial="5000000"/>
  <link from="reservoir.saved" to="reservoir.restart" lag="1" initial="none"/>
  <response name="profit" from="farm.year" field="profit" reduce="mean"/>
  <response name="lowest" from="reservoir.year" field="level" reduce="min"/>
  <series name="level" from="reservoir.year" field="level"/>
</workflow>
