<workflow name="epidemic">
  <description>
    How fast did influenza spread in a boarding school in 1978? The study calibrates a model to the
    daily counts. Then policy.eml looks for the best spell of distancing under that posterior.
  </description>
  <actor name="school" sadl="../../actors/epidemic/school.sadl"/>
  <actor name="counts" sadl="../../actors/epidemic/counts.sadl"/>
  <response name="days_lost" from="school.totals" field="days_lost"/>
  <response name="peak" from="school.totals" field="peak"/>
  <response name="high_peak" from="school.totals" field="peak" statistic="quantile" level="0.9"/>
  <eml>
    <experiment-factors>
      <factor name="beta" distribution="truncated(normal(2, 1), 0, inf)"/>
      <factor name="gamma" distribution="truncated(normal(0.4, 0.5), 0, inf)"/>
    </experiment-factors>
    <study type="calibrate" observed="counts" against="school.course"
           noise="negative-binomial(exponential(0.2))"/>
  </eml>
</workflow>
