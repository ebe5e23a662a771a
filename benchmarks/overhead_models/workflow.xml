<workflow name="tiny">
  <actor name="first" sadl="first.sadl"/>
  <actor name="second" sadl="second.sadl"/>
  <link from="first.x" to="second.x"/>
  <response name="noisy" from="second.y" field="noisy"/>
</workflow>
