from spasm.plugins import Offer

TARGETS = [Offer("toy64", "toy", (), "spasm_toy.target:Toy")]
