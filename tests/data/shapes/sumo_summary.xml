<?xml version="1.0" encoding="UTF-8"?>
<!-- invented -->
<summary xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
    <step time="0.00" loaded="2" running="1" meanTravelTime="-1.00" meanSpeed="0.00" duration="3"/>
    <step time="1.00" loaded="4" running="3" meanTravelTime="-1.00" meanSpeed="1.45" duration="1"/>
    <step time="2.00" loaded="5" running="2" meanTravelTime="2.00" meanSpeed="3.10" duration="1"/>
</summary>
