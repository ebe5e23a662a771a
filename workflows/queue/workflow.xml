<workflow name="queue">
  <description>
    How long do callers wait? A costly demand model feeds a cheap queue, which adds most of the
    variance. Run it with a precision of 0.03 to see result caching at work.
  </description>
  <actor name="demand" sadl="../../actors/queue/demand.sadl"/>
  <actor name="desk" sadl="../../actors/queue/desk.sadl"/>
  <link from="demand.hourly" to="desk.arrivals">
    <field name="rate" from="calls"/>
  </link>
  <response name="wait" from="desk.day" field="mean_wait"/>
</workflow>
