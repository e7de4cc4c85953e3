<?xml version="1.0" encoding="UTF-8"?>
<!-- As fastdds.xml, but topics come in over UDP, whose buffer belongs to the receiver. So a driver
     needs no profile. It needs net.core.rmem_max of 4 MB. See docs/reference/launch.md. -->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>plumbline_shared_memory</transport_id>
        <type>SHM</type>
        <segment_size>33554432</segment_size>
      </transport_descriptor>
      <transport_descriptor>
        <transport_id>plumbline_udp</transport_id>
        <type>UDPv4</type>
        <sendBufferSize>8388608</sendBufferSize>
        <receiveBufferSize>33554432</receiveBufferSize>
        <non_blocking_send>true</non_blocking_send>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="plumbline" is_default_profile="true">
      <rtps>
        <userTransports>
          <transport_id>plumbline_shared_memory</transport_id>
          <transport_id>plumbline_udp</transport_id>
        </userTransports>
        <useBuiltinTransports>false</useBuiltinTransports>
        <!-- Not merely a list of transports: ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST adds to that. -->
        <defaultUnicastLocatorList>
          <locator><udpv4/></locator>
        </defaultUnicastLocatorList>
      </rtps>
    </participant>
  </profiles>
</dds>
