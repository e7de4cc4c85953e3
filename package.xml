<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>plumbline_slam</name>
  <version>0.1.0</version>
  <description>Indoor visual SLAM that uses the building's own structure</description>
  <maintainer email="maintainers@plumbline.invalid">The Plumbline project</maintainer>
  <license>Apache-2.0</license>

  <!-- setup.py lists the further Python packages that come from pip. -->
  <exec_depend>python3-jinja2</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-opencv</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
