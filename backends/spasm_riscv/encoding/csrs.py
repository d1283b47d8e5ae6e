"""The names of the control and status registers."""

from __future__ import annotations

import re

# `name=number`, in hex. `name3-31` is a series, and the number is that of its first.
EVERYWHERE = """
fflags=1 frm=2 fcsr=3 vstart=8 vxsat=9 vxrm=a vcsr=f seed=15 vl=c20 vtype=c21 vlenb=c22
cycle=c00 time=c01 instret=c02 hpmcounter3-31=c03
sstatus=100 sie=104 stvec=105 scounteren=106 senvcfg=10a sstateen0-3=10c sscratch=140 sepc=141 scause=142
stval=143 sip=144 stimecmp=14d satp=180 scontext=5a8 scountovf=da0
siselect=150 sireg=151 stopei=15c stopi=db0
vsstatus=200 vsie=204 vstvec=205 vsscratch=240 vsepc=241 vscause=242 vstval=243 vsip=244 vstimecmp=24d vsatp=280
vsiselect=250 vsireg=251 vstopei=25c vstopi=eb0
hstatus=600 hedeleg=602 hideleg=603 hie=604 htimedelta=605 hcounteren=606 hgeie=607 henvcfg=60a hstateen0-3=60c
htval=643 hip=644 hvip=645 htinst=64a hgatp=680 hcontext=6a8 hgeip=e12 hvien=608 hvictl=609 hviprio1-2=646
mvendorid=f11 marchid=f12 mimpid=f13 mhartid=f14 mconfigptr=f15
mstatus=300 misa=301 medeleg=302 mideleg=303 mie=304 mtvec=305 mcounteren=306 menvcfg=30a mstateen0-3=30c
mcountinhibit=320 mhpmevent3-31=323 mscratch=340 mepc=341 mcause=342 mtval=343 mip=344 mtinst=34a mtval2=34b
mvien=308 mvip=309 miselect=350 mireg=351 mtopei=35c mtopi=fb0
pmpcfg0-15=3a0 pmpaddr0-63=3b0 mseccfg=747 mcycle=b00 minstret=b02 mhpmcounter3-31=b03
tselect=7a0 tdata1-3=7a1 tinfo=7a4 tcontrol=7a5 mcontext=7a8 dcsr=7b0 dpc=7b1 dscratch0-1=7b2
"""
UPPER_HALVES = """
cycleh=c80 timeh=c81 instreth=c82 hpmcounter3-31h=c83 stimecmph=15d vstimecmph=25d htimedeltah=615 henvcfgh=61a
hstateen0-3h=61c mstatush=310 menvcfgh=31a mstateen0-3h=31c mhpmevent3-31h=723 mseccfgh=757
mcycleh=b80 minstreth=b82 mhpmcounter3-31h=b83
sieh=114 siph=154 vsieh=214 vsiph=254 hidelegh=613 hvienh=618 hviph=655 hviprio1-2h=656
midelegh=313 mieh=314 mvienh=318 mviph=319 miph=354
"""


def csrs(xlen: int) -> dict[str, int]:
    found: dict[str, int] = {}
    for entry in (EVERYWHERE + UPPER_HALVES * (xlen == 32)).split():
        name, number = entry.split("=")
        if series := re.fullmatch(r"(\D+)(\d+)-(\d+)(h?)", name):
            names = [f"{series[1]}{n}{series[4]}" for n in range(int(series[2]), int(series[3]) + 1)]
        else:
            names = [name]
        found |= {name: code for code, name in enumerate(names, int(number, 16))}
    return found
