<workflow name="farm">
  <actor name="harvest" sadl="harvest.sadl"/>
  <response name="tonnes" from="harvest.Yield" field="tonnes" reduce="sum"/>
</workflow>
