function receive_triggers(port, count)
%RECEIVE_TRIGGERS Act on the triggers of "streamlls run ... --emit udp:127.0.0.1:5005".
%   RECEIVE_TRIGGERS(5005, Inf) listens until Ctrl-C. It uses Java's sockets, so it needs no
%   toolbox, and runs in Octave too.

loopback = javaMethod('getByName', 'java.net.InetAddress', '127.0.0.1');
socket = javaObject('java.net.DatagramSocket', port, loopback);
closer = onCleanup(@() socket.close());
socket.setSoTimeout(100);  % Milliseconds. Ctrl-C cannot interrupt a longer wait.
fprintf('listening\n');

while count > 0
    packet = javaObject('java.net.DatagramPacket', zeros(1, 65507, 'int8'), 65507);
    try
        socket.receive(packet);
    catch problem
        if isempty(strfind(problem.message, 'SocketTimeoutException'))
            rethrow(problem);
        end
        continue
    end
    bytes = reshape(packet.getData(), 1, []);
    event = jsondecode(char(bytes(1:packet.getLength())));
    % This is the place to drive a stimulator.
    fprintf('%s at sample %d\n', event.kind, event.detected_index);
    count = count - 1;
end
end
