#ifndef ORDER_H
#define ORDER_H

#define POSTAGE 400

struct order {
    unsigned cents, count;
};

#endif
