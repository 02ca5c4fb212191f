/* The standard registers on libmodbus, a Modbus stack that shares no code with tankrig's.
 *
 * With no argument it serves TCP on loopback and prints its port. With one, it serves RTU on that file descriptor.
 * Input register 4 keeps the highest command that pump 1 has had.
 */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void serve(modbus_t *bus, modbus_mapping_t *map) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int length;
    while ((length = modbus_receive(bus, request)) >= 0) {
        if (length > 0) modbus_reply(bus, request, length, map);
        if (map->tab_registers[0] > map->tab_input_registers[4]) map->tab_input_registers[4] = map->tab_registers[0];
    }
}

int main(int count, char **arguments) {
    modbus_mapping_t *map = modbus_mapping_new(1, 1, 7, 5);
    map->tab_input_registers[0] = 4500;
    map->tab_input_registers[1] = 1500;
    map->tab_input_registers[2] = 3033;
    if (count > 1) {
        modbus_t *bus = modbus_new_rtu("unused", 19200, 'N', 8, 1);
        modbus_set_slave(bus, 1);
        modbus_set_socket(bus, atoi(arguments[1]));
        puts("0");
        fflush(stdout);
        for (;;) serve(bus, map);
    }
    modbus_t *bus = modbus_new_tcp("127.0.0.1", 0);
    int listener = modbus_tcp_listen(bus, 1);
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    getsockname(listener, (struct sockaddr *)&address, &size);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    while (modbus_tcp_accept(bus, &listener) >= 0) {
        serve(bus, map);
        modbus_close(bus);
    }
    return 1;
}
