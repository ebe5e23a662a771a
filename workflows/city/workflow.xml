<workflow name="city">
  <description>
    What does a warmer summer do to a city's peak load? Weather comes every three hours by zone, and
    people daily by district. The grid needs both every six hours by substation. The city is invented.
  </description>
  <actor name="weather" sadl="../../actors/city/weather.sadl"/>
  <actor name="visitors" sadl="../../actors/city/visitors.sadl"/>
  <actor name="combine" sadl="../../actors/city/combine.sadl"/>
  <actor name="grid" sadl="../../actors/city/grid.sadl"/>
  <link from="weather.air" to="combine.air"/>
  <link from="visitors.crowds" to="combine.crowds"/>
  <link from="combine.load" to="grid.load"/>
  <response name="peak" from="grid.report" field="peak"/>
  <response name="energy" from="grid.report" field="energy" unit="GWh"/>
  <eml><design type="full-factorial" factors="warming" replications="20"/></eml>
</workflow>
