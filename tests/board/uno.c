/* An Uno in simavr, as a library that tests/uno.py steps. */
#include <stdlib.h>
#include <string.h>
#include <simavr/avr_adc.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>

#define MEGAHERTZ 16
#define SPARE_FLASH 0x7000
#define ADCSRA 0x7A
#define ADEN 7

typedef void (*listener)(int what, int value, double at_us);
enum { SENT, PULSE, WAVE, RESET };

static avr_t *avr;
static listener tell;
static void (*core_reset)(avr_t *);

double now_us(void) { return (double)avr->cycle / MEGAHERTZ; }

static void on_signal(avr_irq_t *irq, uint32_t value, void *what) { tell((long)what, value & 0xFF, now_us()); }

static void on_reset(avr_t *chip) {
    if (core_reset) core_reset(chip);
    tell(RESET, 0, now_us());
}

static int sleeps[2];

/* On a real chip, a sleep with the ADC on starts a conversion. simavr does not model that, so they are counted. */
static void never_wait(avr_t *chip, avr_cycle_count_t cycles) { sleeps[chip->data[ADCSRA] >> ADEN]++; }

int sleeps_with_adc(int is_on) { return sleeps[is_on]; }

static avr_irq_t *uart(int line) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), line); }

static avr_irq_t *pin(char port, int bit) { return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit); }

void power_on(uint8_t *program, int size, listener new_listener) {
    uint8_t jump_to_itself[] = {0xFF, 0xCF};
    uint32_t no_console_and_no_waits = 0;
    tell = new_listener;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = MEGAHERTZ * 1000000;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr->log = LOG_NONE;
    avr->sleep = never_wait;
    core_reset = avr->reset;
    avr->reset = on_reset;
    avr_loadcode(avr, program, size, 0);
    avr_loadcode(avr, jump_to_itself, 2, SPARE_FLASH);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_waits);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_signal, (void *)SENT);
    avr_irq_register_notify(pin('D', 7), on_signal, (void *)PULSE);
    avr_irq_register_notify(pin('B', 0), on_signal, (void *)WAVE);
}

/* False if the program has crashed. */
int run_us(int microseconds) {
    avr_cycle_count_t until = avr->cycle + (avr_cycle_count_t)microseconds * MEGAHERTZ;
    while (avr->cycle < until) {
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) return 0;
    }
    return 1;
}

void receive(int byte) { avr_raise_irq(uart(UART_IRQ_INPUT), byte); }

void set_millivolts(int input, int millivolts) {
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, input), millivolts);
}

void set_float_switch(int is_open) {
    avr_ioport_external_t driven = {.name = 'D', .mask = 1 << 2, .value = is_open << 2};
    avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &driven);
    avr_raise_irq(pin('D', 2), is_open);
}

int peek(int address) { return avr->data[address]; }

void reset(void) { avr_reset(avr); }

/* From the main program, so that interrupts go on. */
void hang(void) {
    while (avr->state != cpu_Sleeping) avr_run(avr);
    avr->pc = SPARE_FLASH;
}
