<robot name="gantry">
  <!-- Three slides, so that its kinematics and its forces have closed forms. The flange points down. -->
  <link name="frame"/>
  <link name="bridge">
    <inertial><mass value="4"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial>
  </link>
  <link name="carriage">
    <inertial><mass value="2"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial>
  </link>
  <link name="ram">
    <inertial><mass value="1.9"/><inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial>
    <collision><origin xyz="0 0 0.05"/><geometry><box size="0.1 0.1 0.1"/></geometry></collision>
  </link>
  <link name="tool0"/>
  <joint name="x" type="prismatic">
    <parent link="frame"/><child link="bridge"/><axis xyz="1 0 0"/>
    <limit lower="0" upper="0.8" effort="200" velocity="0.5"/>
  </joint>
  <joint name="y" type="prismatic">
    <parent link="bridge"/><child link="carriage"/><axis xyz="0 1 0"/>
    <limit lower="-0.5" upper="0.5" effort="200" velocity="0.5"/>
  </joint>
  <joint name="z" type="prismatic">
    <parent link="carriage"/><child link="ram"/><axis xyz="0 0 1"/>
    <limit lower="0" upper="0.5" effort="200" velocity="0.5"/>
  </joint>
  <joint name="flange" type="fixed">
    <parent link="ram"/><child link="tool0"/><origin rpy="3.141592653589793 0 0"/>
  </joint>
</robot>
