<workflow name="mm1">
  <description>
    How long do customers wait in the long run? A plain run is biased, because the queue starts
    empty. For splashflow steady.
  </description>
  <actor name="queue" sadl="../../actors/mm1/queue.sadl"/>
  <response name="wait" from="queue.delays" field="wait" reduce="mean"/>
</workflow>
