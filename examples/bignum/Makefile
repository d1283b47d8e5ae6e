SCRIPTS = bignum.py

# Builds the SCRIPTS, and links them with main.c.
#
# make                 build the program for this machine, and run it
# make TARGET=armv7    the same with Debian's cross gcc, under qemu
# make cross           the same for each target that has a C library

SPASM ?= $(firstword $(wildcard ../../.venv/bin/spasm) spasm)
TARGETS = x86_64 i386 aarch64 armv7 riscv64
CFLAGS = -O2 -std=c11 -Wall -Wextra -Werror
OUT = build/$(or $(TARGET),native)

TRIPLE_i386 = i686-linux-gnu
TRIPLE_armv7 = arm-linux-gnueabihf
DEBIAN_x86_64 = amd64
DEBIAN_aarch64 = arm64
DEBIAN_armv7 = armhf

ifdef TARGET
TRIPLE = $(or $(TRIPLE_$(TARGET)),$(TARGET)-linux-gnu)
CC = $(TRIPLE)-gcc
LDFLAGS = -static
EMULATOR = qemu-$(TARGET:armv7=arm)
ifeq ($(shell command -v $(EMULATOR) >/dev/null && $(CC) -print-file-name=libc.a 2>/dev/null | grep /),)
$(error Install the Debian packages qemu-user gcc-$(subst _,-,$(TRIPLE)) libc6-dev-$(or $(DEBIAN_$(TARGET)),$(TARGET))-cross)
endif
endif

.PHONY: run cross clean

run: $(OUT)/main
	$(EMULATOR) $<

cross:
	for target in $(TARGETS); do $(MAKE) TARGET=$$target || exit; done

$(OUT)/%.o: %.py
	mkdir -p $(OUT)
	"$(SPASM)" build $< -MD $(if $(TARGET),-t $(TARGET)) -o $@ --header $(OUT)/$*.h

$(OUT)/main: main.c $(SCRIPTS:%.py=$(OUT)/%.o)
	$(CC) $(CFLAGS) -I$(OUT) $^ $(LDFLAGS) -o $@

clean:
	rm -rf build

-include $(SCRIPTS:%.py=$(OUT)/%.d)
