#include <inttypes.h>
#include <stdio.h>

#include "linked_list.h"

int main(void) {
    struct node nodes[] = {{.value = 8}, {.value = -3}, {.value = 30}, {.value = 7}};
    struct node *head = NULL;

    for (size_t i = 0; i < sizeof nodes / sizeof *nodes; i++)
        head = list_insert(head, &nodes[i]);
    head = list_reverse(head);

    for (const struct node *node = head; node; node = node->next)
        printf("%" PRId32 " %c ", node->value, node->next ? '+' : '=');
    printf("%" PRId64 "\n", list_sum(head));
    return 0;
}
