"""Random small models against brute force: is any status, bound or conflict ever false?"""
