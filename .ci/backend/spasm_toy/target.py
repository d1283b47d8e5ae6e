from spasm.plugins import find_target


class Toy(type(find_target("riscv64"))):
    def __init__(self, cpu, abi):
        super().__init__(cpu, abi)
        self.name, self.family = "toy64", "toy"
