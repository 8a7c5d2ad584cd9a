<testsuites>
  <testsuite name="mlmc-verify run" tests="1" failures="0" errors="0" skipped="0" time="0.051">
    <properties>
      <property name="format" value="mlmc-verify-junit/1" />
    </properties>
    <testcase classname="ou-law" name="ou-law/gl" time="0.051">
      <system-out>after long steps, velocity has the exact OU law
E[cos 2w] 0.13775 ± 0.0016, expected 0.13534</system-out>
    </testcase>
  </testsuite>
</testsuites>
