<workflow name="health">
  <description>
    How should a wellness provider be paid? After the case study of the Splash papers, with
    models of our own. It is illustrative, and says nothing about any real programme.
  </description>
  <actor name="rates" sadl="../../actors/health/rates.sadl"/>
  <actor name="to_yearly" sadl="../../actors/health/to_yearly.sadl"/>
  <actor name="payer" sadl="../../actors/health/payer.sadl"/>
  <link from="rates.quarterly" to="to_yearly.quarterly"/>
  <link from="to_yearly.yearly" to="payer.rates"/>
  <response name="profit" from="payer.outcome" field="profit"/>
  <eml>
    <design type="full-factorial" factors="population payment_mix" replications="20"/>
  </eml>
</workflow>
