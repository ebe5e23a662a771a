<workflow name="sizing">
  <description>What is the cheapest pond that floods in at most 10% of summers? The distributions are invented.</description>
  <actor name="size" sadl="../../actors/pond/size.sadl"/>
  <actor name="rain" sadl="../../actors/pond/rain.sadl"/>
  <actor name="pond" sadl="../../actors/pond/site.sadl"/>
  <actor name="builder" sadl="../../actors/pond/cost.sadl"/>
  <link from="size" to="pond.area"/>
  <link from="size" to="builder.area"/>
  <link from="rain.series" to="pond.rain">
    <field name="depth" from="intensity"/>
  </link>
  <response name="cost" from="builder.bill" field="cost"/>
  <response name="risk" from="pond.report" field="flooding" unit="m**3" statistic="probability" above="0"/>
  <eml>
    <experiment-factors>
      <factor name="area"><value>5000</value><value>30000</value></factor>
    </experiment-factors>
    <uncertain name="impervious" distribution="pert(55, 65, 80)"/>
    <uncertain name="roughness" distribution="lognormal(-4.3, 0.2)"/>
    <uncertain name="discharge" distribution="triangular(0.45, 0.62, 0.65)"/>
    <study type="optimize" response="cost" minimize="true" constraints="risk at most 10%" runs="400"/>
  </eml>
</workflow>
