# make                   link main.c with demo.py for this machine, and run it
# make TARGET=aarch64    the same with Debian's cross gcc, under qemu
# make cross             the same for each target

SPASM ?= $(firstword $(wildcard ../../.venv/bin/spasm) spasm)
TARGETS = x86_64 aarch64 riscv64
CFLAGS = -O2 -std=c11 -Wall -Wextra -Werror
OUT = build/$(or $(TARGET),native)

ifdef TARGET
CC = $(TARGET)-linux-gnu-gcc
LDFLAGS = -static
EMULATOR = qemu-$(TARGET)
endif

.PHONY: run cross clean

run: $(OUT)/main
	$(EMULATOR) $<

cross:
	for target in $(TARGETS); do $(MAKE) TARGET=$$target || exit; done

$(OUT)/demo.o: demo.py $(filter-out test_%,$(wildcard *.py))
	mkdir -p $(OUT)
	"$(SPASM)" build $< $(if $(TARGET),-t $(TARGET)) -o $@ --header $(OUT)/demo.h

$(OUT)/main: main.c $(OUT)/demo.o
	$(CC) $(CFLAGS) -I$(OUT) $^ $(LDFLAGS) -o $@

clean:
	rm -rf build
