<?xml version="1.0" encoding="UTF-8"?>
<epidemic title="{title}">
  <seed>{seed}</seed>
  <days>{periods}</days>
  <towns>input/towns.csv</towns>
  <disease contacts="{contacts}" recovery="{recovery}" infectedAtStart="0.1"/>
</epidemic>
