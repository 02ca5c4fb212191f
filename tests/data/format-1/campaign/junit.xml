<?xml version="1.0" encoding="utf-8"?>
<testsuites>
  <testsuite name="fuites à débit faible" tests="2" failures="0" errors="0">
    <testcase classname="campaign" name="every trial ran" />
    <testcase classname="leak" name="max_far" />
  </testsuite>
</testsuites>
