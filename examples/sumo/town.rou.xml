<routes>
    <vType id="car" speedDev="0.15"/>
    <flow id="east" type="car" from="A1B1" to="C1D1" end="600" probability="0.3" departLane="best"/>
    <flow id="west" type="car" from="D2C2" to="B2A2" end="600" probability="0.3" departLane="best"/>
    <flow id="north" type="car" from="B0B1" to="B2B3" end="600" probability="0.25" departLane="best"/>
    <flow id="south" type="car" from="C3C2" to="C1C0" end="600" probability="0.25" departLane="best"/>
    <flow id="across" type="car" from="A0B0" to="D2D3" end="600" probability="0.15" departLane="best"/>
    <flow id="back" type="car" from="D3C3" to="A1A0" end="600" probability="0.15" departLane="best"/>
</routes>
