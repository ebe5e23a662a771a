<workflow name="marketing">
  <description>What is the expected profit at any two prices? For splashflow database.</description>
  <actor name="market" sadl="../../actors/marketing/market.sadl"/>
  <response name="profit" from="market.season" field="profit"/>
</workflow>
