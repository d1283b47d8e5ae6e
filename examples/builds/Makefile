# make && build/main

SPASM ?= spasm
CPPFLAGS += -MMD -MP -I. -Ibuild

build/main: build/main.o build/price.o
	$(CC) $(LDFLAGS) $^ -o $@

build/main.o: main.c build/price.h
	$(CC) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

# One run makes both files, as a pattern rule with two targets says.
build/%.o build/%.h: %.py
	mkdir -p build
	"$(SPASM)" build $< -MD -o build/$*.o --header build/$*.h

-include $(wildcard build/*.d)
