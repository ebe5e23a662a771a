<workflow name="site">
  <description>The pond, on a site whose constants are not known exactly.</description>
  <actor name="rain" sadl="../../actors/pond/rain.sadl"/>
  <actor name="pond" sadl="../../actors/pond/site.sadl"/>
  <link from="rain.series" to="pond.rain">
    <field name="depth" from="intensity"/>
  </link>
  <response name="risk" from="pond.report" field="flooding" unit="m**3" statistic="probability" above="0"/>
</workflow>
