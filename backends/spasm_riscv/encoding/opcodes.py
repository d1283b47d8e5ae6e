"""The RISC-V instructions, as three tables of text. The operands' names are those of fields.py."""

# A heading names an extension, and the XLEN if its rows need one. It is followed by lines of
#     operands: mnemonic=bits ...
# where the bits are in hex, with every operand zero. A mnemonic may end in a key of SUFFIXES.
INSTRUCTIONS = """
[i]
rd, upper:              lui=37 auipc=17
rd, jump:               jal=6f
rd, rs1, imm:           jalr=67 addi=13 slti=2013 sltiu=3013 xori=4013 ori=6013 andi=7013
rd, imm(rs1):           jalr=67 lb=3 lh=1003 lw=2003 lbu=4003 lhu=5003
rs2, store(rs1):        sb=23 sh=1023 sw=2023
rs1, rs2, branch:       beq=63 bne=1063 blt=4063 bge=5063 bltu=6063 bgeu=7063
rd, rs1, shift:         slli=1013 srli=5013 srai=40005013
rd, rs1, rs2:           add=33 sub=40000033 slt=2033 sltu=3033 xor=4033 or=6033 and=7033
rd, rs1, rs2:           sll=1033 srl=5033 sra=40005033
before, after:          fence=f
:                       fence.tso=8330000f ecall=73 ebreak=100073 unimp=c0001073 pause=100000f
[i 64]
rd, imm(rs1):           ld=3003 lwu=6003
rs2, store(rs1):        sd=3023
rd, rs1, imm:           addiw=1b
rd, rs1, shift5:        slliw=101b srliw=501b sraiw=4000501b
rd, rs1, rs2:           addw=3b subw=4000003b sllw=103b srlw=503b sraw=4000503b

[m]
rd, rs1, rs2:           mul=2000033 mulh=2001033 mulhsu=2002033 mulhu=2003033
rd, rs1, rs2:           div=2004033 divu=2005033 rem=2006033 remu=2007033
[m 64]
rd, rs1, rs2:           mulw=200003b divw=200403b divuw=200503b remw=200603b remuw=200703b

[a]
rd, 0(rs1):             lr.w*=1000202f
rd, rs2, 0(rs1):        sc.w*=1800202f amoswap.w*=800202f amoadd.w*=202f
rd, rs2, 0(rs1):        amoxor.w*=2000202f amoor.w*=4000202f amoand.w*=6000202f
rd, rs2, 0(rs1):        amomin.w*=8000202f amomax.w*=a000202f amominu.w*=c000202f amomaxu.w*=e000202f
[a 64]
rd, 0(rs1):             lr.d*=1000302f
rd, rs2, 0(rs1):        sc.d*=1800302f amoswap.d*=800302f amoadd.d*=302f
rd, rs2, 0(rs1):        amoxor.d*=2000302f amoor.d*=4000302f amoand.d*=6000302f
rd, rs2, 0(rs1):        amomin.d*=8000302f amomax.d*=a000302f amominu.d*=c000302f amomaxu.d*=e000302f

[f]
fd, imm(rs1):           flw=2007
fs2, store(rs1):        fsw=2027
fd, fs1, fs2, fs3, rounding: fmadd.s=43 fmsub.s=47 fnmsub.s=4b fnmadd.s=4f
fd, fs1, fs2, rounding: fadd.s=53 fsub.s=8000053 fmul.s=10000053 fdiv.s=18000053
fd, fs1, rounding:      fsqrt.s=58000053
fd, fs1, fs2:           fsgnj.s=20000053 fsgnjn.s=20001053 fsgnjx.s=20002053 fmin.s=28000053 fmax.s=28001053
rd, fs1, fs2:           fle.s=a0000053 flt.s=a0001053 feq.s=a0002053
rd, fs1, rounding:      fcvt.w.s=c0000053 fcvt.wu.s=c0100053
fd, rs1, rounding:      fcvt.s.w=d0000053 fcvt.s.wu=d0100053
rd, fs1:                fmv.x.w=e0000053 fclass.s=e0001053
fd, rs1:                fmv.w.x=f0000053
[f 64]
rd, fs1, rounding:      fcvt.l.s=c0200053 fcvt.lu.s=c0300053
fd, rs1, rounding:      fcvt.s.l=d0200053 fcvt.s.lu=d0300053

[d]
fd, imm(rs1):           fld=3007
fs2, store(rs1):        fsd=3027
fd, fs1, fs2, fs3, rounding: fmadd.d=2000043 fmsub.d=2000047 fnmsub.d=200004b fnmadd.d=200004f
fd, fs1, fs2, rounding: fadd.d=2000053 fsub.d=a000053 fmul.d=12000053 fdiv.d=1a000053
fd, fs1, rounding:      fsqrt.d=5a000053 fcvt.s.d=40100053
fd, fs1:                fcvt.d.s=42000053
fd, fs1, fs2:           fsgnj.d=22000053 fsgnjn.d=22001053 fsgnjx.d=22002053 fmin.d=2a000053 fmax.d=2a001053
rd, fs1, fs2:           fle.d=a2000053 flt.d=a2001053 feq.d=a2002053
rd, fs1, rounding:      fcvt.w.d=c2000053 fcvt.wu.d=c2100053
fd, rs1:                fcvt.d.w=d2000053 fcvt.d.wu=d2100053
rd, fs1:                fclass.d=e2001053
[d 64]
rd, fs1, rounding:      fcvt.l.d=c2200053 fcvt.lu.d=c2300053
fd, rs1, rounding:      fcvt.d.l=d2200053 fcvt.d.lu=d2300053
rd, fs1:                fmv.x.d=e2000053
fd, rs1:                fmv.d.x=f2000053

[zba]
rd, rs1, rs2:           sh1add=20002033 sh2add=20004033 sh3add=20006033
[zba 64]
rd, rs1, rs2:           add.uw=800003b sh1add.uw=2000203b sh2add.uw=2000403b sh3add.uw=2000603b
rd, rs1, shift:         slli.uw=800101b

[zbb]
rd, rs1, rs2:           xnor=40004033 orn=40006033 andn=40007033 rol=60001033 ror=60005033
rd, rs1, rs2:           min=a004033 minu=a005033 max=a006033 maxu=a007033
rd, rs1:                clz=60001013 ctz=60101013 cpop=60201013 sext.b=60401013 sext.h=60501013 orc.b=28705013
rd, rs1, shift:         rori=60005013
[zbb 32]
rd, rs1:                zext.h=8004033 rev8=69805013
[zbb 64]
rd, rs1:                zext.h=800403b rev8=6b805013 clzw=6000101b ctzw=6010101b cpopw=6020101b
rd, rs1, rs2:           rolw=6000103b rorw=6000503b
rd, rs1, shift5:        roriw=6000501b

[zbc]
rd, rs1, rs2:           clmul=a001033 clmulr=a002033 clmulh=a003033

[zbs]
rd, rs1, rs2:           bclr=48001033 bext=48005033 binv=68001033 bset=28001033
rd, rs1, shift:         bclri=48001013 bexti=48005013 binvi=68001013 bseti=28001013

[zicsr]
rd, csr, rs1:           csrrw=1073 csrrs=2073 csrrc=3073
rd, csr, uimm5:         csrrwi=5073 csrrsi=6073 csrrci=7073

[zifencei]
:                       fence.i=100f

[zicbo]
0(rs1):                 cbo.inval=200f cbo.clean=10200f cbo.flush=20200f cbo.zero=40200f
line(rs1):              prefetch.i=6013 prefetch.r=106013 prefetch.w=306013

[privileged]
:                       sret=10200073 mret=30200073 dret=7b200073 wfi=10500073
:                       sfence.w.inval=18000073 sfence.inval.ir=18100073 wrs.nto=d00073 wrs.sto=1d00073
rs1, rs2:               sfence.vma=12000073 hfence.vvma=22000073 hfence.gvma=62000073
rs1, rs2:               sinval.vma=16000073 hinval.vvma=26000073 hinval.gvma=66000073
rd, 0(rs1):             hlv.b=60004073 hlv.bu=60104073 hlv.h=64004073 hlv.hu=64104073 hlv.w=68004073
rd, 0(rs1):             hlvx.hu=64304073 hlvx.wu=68304073
rs2, 0(rs1):            hsv.b=62004073 hsv.h=66004073 hsv.w=6a004073
[privileged 64]
rd, 0(rs1):             hlv.wu=68104073 hlv.d=6c004073
rs2, 0(rs1):            hsv.d=6e004073

[zicond]
rd, rs1, rs2:           czero.eqz=e005033 czero.nez=e007033

[c]
rd', sp, c.slot:        c.addi4spn=0
rd', c.word(rs1'):      c.lw=4000
rs2', c.word(rs1'):     c.sw=c000
fd', c.double(rs1'):    c.fld=2000
fs2', c.double(rs1'):   c.fsd=a000
c.rd, c.load4(sp):      c.lwsp=4002
c.stored, c.store4(sp): c.swsp=c002
fd, c.load8(sp):        c.fldsp=2002
c.fs2, c.store8(sp):    c.fsdsp=a002
c.rds, c.nonzero:       c.addi=1
c.sp, c.frame:          c.addi16sp=6101
c.rd, c.imm:            c.li=4001
c.lui_rd, c.upper:      c.lui=6001
c.rds, c.shift:         c.slli=2
rds', c.shift:          c.srli=8001 c.srai=8401
rds', c.imm:            c.andi=8801
rds', rs2':             c.sub=8c01 c.xor=8c21 c.or=8c41 c.and=8c61
c.rd, c.rs2:            c.mv=8002
c.rds, c.rs2:           c.add=9002
c.jump:                 c.j=a001
rs1', c.branch:         c.beqz=c001 c.bnez=e001
c.rs1:                  c.jr=8002 c.jalr=9002
:                       c.nop=1 c.ebreak=9002 c.unimp=0
[c 32]
c.jump:                 c.jal=2001
fd', c.word(rs1'):      c.flw=6000
fs2', c.word(rs1'):     c.fsw=e000
fd, c.load4(sp):        c.flwsp=6002
c.fs2, c.store4(sp):    c.fswsp=e002
[c 64]
rd', c.double(rs1'):    c.ld=6000
rs2', c.double(rs1'):   c.sd=e000
c.rd, c.load8(sp):      c.ldsp=6002
c.stored, c.store8(sp): c.sdsp=e002
c.rds, c.imm:           c.addiw=2001
rds', rs2':             c.subw=9c01 c.addw=9c21
"""

SUFFIXES = {"*": {"": 0, ".rl": 1 << 25, ".aq": 2 << 25, ".aqrl": 3 << 25}}

# Other ways to write an instruction, apart by `;` or a new line. A capital letter stands for any operand.
ALIASES = """
nop = addi zero, zero, 0;       li D, N = addi D, zero, N;      mv D, A = addi D, A, 0
not D, A = xori D, A, -1;       neg D, A = sub D, zero, A;      negw D, A = subw D, zero, A
sext.w D, A = addiw D, A, 0;    zext.w D, A = add.uw D, A, zero;    zext.b D, A = andi D, A, 255
seqz D, A = sltiu D, A, 1;      snez D, A = sltu D, zero, A
sltz D, A = slt D, A, zero;     sgtz D, A = slt D, zero, A
beqz A, N = beq A, zero, N;     bltz A, N = blt A, zero, N;     blez A, N = bge zero, A, N
bnez A, N = bne A, zero, N;     bgez A, N = bge A, zero, N;     bgtz A, N = blt zero, A, N
bgt A, B, N = blt B, A, N;      bgtu A, B, N = bltu B, A, N
ble A, B, N = bge B, A, N;      bleu A, B, N = bgeu B, A, N
j N = jal zero, N;              jr A = jalr zero, A, 0;         jr N(A) = jalr zero, N(A)
jal N = jal ra, N;              jalr A = jalr ra, A, 0;         jalr N(A) = jalr ra, N(A)
jalr D, A = jalr D, A, 0;       ret = jalr zero, ra, 0;         fence = fence iorw, iorw
fmv.s D, A = fsgnj.s D, A, A;   fneg.s D, A = fsgnjn.s D, A, A; fabs.s D, A = fsgnjx.s D, A, A
fmv.d D, A = fsgnj.d D, A, A;   fneg.d D, A = fsgnjn.d D, A, A; fabs.d D, A = fsgnjx.d D, A, A
fgt.s D, A, B = flt.s D, B, A;  fge.s D, A, B = fle.s D, B, A;  fmv.x.s D, A = fmv.x.w D, A
fgt.d D, A, B = flt.d D, B, A;  fge.d D, A, B = fle.d D, B, A;  fmv.s.x D, A = fmv.w.x D, A
sgt D, A, B = slt D, B, A;      sgtu D, A, B = sltu D, B, A;    scall = ecall;  sbreak = ebreak
jr A, N = jalr zero, A, N;      jalr A, N = jalr ra, A, N
add D, A, N = addi D, A, N;     addw D, A, N = addiw D, A, N;   and D, A, N = andi D, A, N
or D, A, N = ori D, A, N;       xor D, A, N = xori D, A, N
slt D, A, N = slti D, A, N;     sltu D, A, N = sltiu D, A, N
sll D, A, N = slli D, A, N;     srl D, A, N = srli D, A, N;     sra D, A, N = srai D, A, N
sllw D, A, N = slliw D, A, N;   srlw D, A, N = srliw D, A, N;   sraw D, A, N = sraiw D, A, N
ror D, A, N = rori D, A, N;     rorw D, A, N = roriw D, A, N
bclr D, A, N = bclri D, A, N;   bext D, A, N = bexti D, A, N
binv D, A, N = binvi D, A, N;   bset D, A, N = bseti D, A, N
csrr D, C = csrrs D, C, zero
csrw C, A = csrrw zero, C, A;   csrs C, A = csrrs zero, C, A;   csrc C, A = csrrc zero, C, A
csrw C, N = csrrwi zero, C, N;  csrs C, N = csrrsi zero, C, N;  csrc C, N = csrrci zero, C, N
csrwi C, N = csrrwi zero, C, N; csrsi C, N = csrrsi zero, C, N; csrci C, N = csrrci zero, C, N
csrrw D, C, N = csrrwi D, C, N; csrrs D, C, N = csrrsi D, C, N; csrrc D, C, N = csrrci D, C, N
rdcycle D = csrrs D, cycle, zero;       rdtime D = csrrs D, time, zero;     rdinstret D = csrrs D, instret, zero
rdcycleh D = csrrs D, cycleh, zero;     rdtimeh D = csrrs D, timeh, zero;   rdinstreth D = csrrs D, instreth, zero
frcsr D = csrrs D, fcsr, zero;          fscsr A = csrrw zero, fcsr, A;      fscsr D, A = csrrw D, fcsr, A
frrm D = csrrs D, frm, zero;            fsrm A = csrrw zero, frm, A;        fsrm D, A = csrrw D, frm, A
frflags D = csrrs D, fflags, zero;      fsflags A = csrrw zero, fflags, A;  fsflags D, A = csrrw D, fflags, A
fsrmi N = csrrwi zero, frm, N;          fsrmi D, N = csrrwi D, frm, N
fsflagsi N = csrrwi zero, fflags, N;    fsflagsi D, N = csrrwi D, fflags, N
sfence.vma = sfence.vma zero, zero;     sfence.vma A = sfence.vma A, zero
hfence.vvma = hfence.vvma zero, zero;   hfence.vvma A = hfence.vvma A, zero
hfence.gvma = hfence.gvma zero, zero;   hfence.gvma A = hfence.gvma A, zero
"""

# The first that fits is taken. They go by the spelling, as in GNU as: `j 8` shrinks, and `jal zero, 8` does not.
COMPRESSIONS = """
addi D, sp, N = c.addi4spn D, sp, N;    addi D, D, N = c.addi D, N;     addi zero, zero, 0 = c.nop
addi sp, sp, N = c.addi16sp sp, N;      addi D, zero, N = c.li D, N;    addi D, A, 0 = c.mv D, A
add D, D, A = c.add D, A;       add D, A, D = c.add D, A;       add D, zero, A = c.mv D, A
and D, D, A = c.and D, A;       and D, A, D = c.and D, A;       andi D, D, N = c.andi D, N
or D, D, A = c.or D, A;         or D, A, D = c.or D, A;         sub D, D, A = c.sub D, A
xor D, D, A = c.xor D, A;       xor D, A, D = c.xor D, A;       subw D, D, A = c.subw D, A
addw D, D, A = c.addw D, A;     addw D, A, D = c.addw D, A;     addiw D, D, N = c.addiw D, N
slli D, D, N = c.slli D, N;     srli D, D, N = c.srli D, N;     srai D, D, N = c.srai D, N
add D, sp, N = c.addi4spn D, sp, N;     add D, D, N = c.addi D, N;      add sp, sp, N = c.addi16sp sp, N
addw D, D, N = c.addiw D, N;    and D, D, N = c.andi D, N;      sbreak = c.ebreak
sll D, D, N = c.slli D, N;      srl D, D, N = c.srli D, N;      sra D, D, N = c.srai D, N
li D, N = c.li D, N;            lui D, N = c.lui D, N;          mv D, A = c.mv D, A
sext.w D, D = c.addiw D, 0;     nop = c.nop;    ebreak = c.ebreak;      unimp = c.unimp
lw D, N(A) = c.lwsp D, N(A);    lw D, N(A) = c.lw D, N(A)
sw B, N(A) = c.swsp B, N(A);    sw B, N(A) = c.sw B, N(A)
ld D, N(A) = c.ldsp D, N(A);    ld D, N(A) = c.ld D, N(A)
sd B, N(A) = c.sdsp B, N(A);    sd B, N(A) = c.sd B, N(A)
flw D, N(A) = c.flwsp D, N(A);  flw D, N(A) = c.flw D, N(A)
fsw B, N(A) = c.fswsp B, N(A);  fsw B, N(A) = c.fsw B, N(A)
fld D, N(A) = c.fldsp D, N(A);  fld D, N(A) = c.fld D, N(A)
fsd B, N(A) = c.fsdsp B, N(A);  fsd B, N(A) = c.fsd B, N(A)
beqz A, N = c.beqz A, N;        beq A, zero, N = c.beqz A, N
bnez A, N = c.bnez A, N;        bne A, zero, N = c.bnez A, N
j N = c.j N;    jr A = c.jr A;      jalr A = c.jalr A;      ret = c.jr ra
"""
