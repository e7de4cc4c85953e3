<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS transports sized for camera images. See docs/reference/launch.md. -->
<dds xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <profiles>
    <transport_descriptors>
      <!-- The default segment, 512 kB, is smaller than one VGA colour image. -->
      <transport_descriptor>
        <transport_id>plumbline_shared_memory</transport_id>
        <type>SHM</type>
        <segment_size>33554432</segment_size>
      </transport_descriptor>
      <!-- Linux caps these buffers at net.core.wmem_max and net.core.rmem_max. -->
      <transport_descriptor>
        <transport_id>plumbline_udp</transport_id>
        <type>UDPv4</type>
        <sendBufferSize>8388608</sendBufferSize>
        <receiveBufferSize>8388608</receiveBufferSize>
        <!-- A dead link fills the send buffer, and a blocking send would then stall tracking. -->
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
      </rtps>
    </participant>
  </profiles>
</dds>
